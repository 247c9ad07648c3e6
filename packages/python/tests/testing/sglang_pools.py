"""SGLang's own pools and factory, on the CPU. Host pools are unpinned, since pinning needs CUDA."""

import json
from typing import Any

import torch
from sglang.srt.mem_cache.hicache_storage import HiCacheStorageConfig
from sglang.srt.mem_cache.memory_pool import MHATokenToKVPool, MLATokenToKVPool
from sglang.srt.mem_cache.pool_host.mha import get_mha_host_pool_cls
from sglang.srt.mem_cache.pool_host.mla import MLATokenToKVPoolHost
from sglang.srt.mem_cache.storage import StorageBackendFactory

from .manual import documented

PAGE_SIZE = 4
LAYERS = 3
DEVICE_POOL = {"size": 64, "layer_num": LAYERS, "device": "cpu", "enable_memory_saver": False}


def extra_config(master: str, **options: Any) -> dict[str, Any]:
    return json.loads(documented(r"extra-config '(.*?)'")) | {"master": master} | options


def device_pool(kind: str, **changes: Any) -> Any:
    shape = DEVICE_POOL | {"page_size": PAGE_SIZE, "dtype": torch.bfloat16}
    if kind == "mla":
        return MLATokenToKVPool(**shape | {"kv_lora_rank": 32, "qk_rope_head_dim": 8} | changes)
    heads = {"head_num": 2, "head_dim": 16, "enable_alt_stream": False}
    return MHATokenToKVPool(**shape | heads | changes)


def host_pool_of(device: Any, layout: str = "page_first", ratio: int = 2) -> Any:
    """It is full of random bytes, so that no two pages are alike."""
    info = device.get_device_pool_infos()[0].buffer_info
    arguments = (info, ratio, 0, device.page_size, layout)
    options = {
        "pin_memory": False,
        "device_capacity_tokens": device.size,
        "start_layer": device.start_layer,
        "end_layer": device.end_layer,
    }
    if isinstance(device, MLATokenToKVPool):
        return scrambled(MLATokenToKVPoolHost(*arguments, target_layer_num=LAYERS, **options))
    return scrambled(get_mha_host_pool_cls(info)(*arguments, **options))


def host_pool(kind: str = "mha", layout: str = "page_first", ratio: int = 2, **changes: Any) -> Any:
    return host_pool_of(device_pool(kind, **changes), layout, ratio)


def scrambled(pool: Any) -> Any:
    several = hasattr(pool, "get_hybrid_pool_buffer")
    for buffer in pool.get_hybrid_pool_buffer() if several else [pool.kv_buffer]:
        buffer.view(torch.uint8).random_()
    return pool


def load_backend(extra: dict[str, Any], pool: Any, **changes: Any) -> Any:
    fields = {
        "tp_rank": 0,
        "tp_size": 1,
        "pp_rank": 0,
        "pp_size": 1,
        "attn_cp_rank": 0,
        "attn_cp_size": 1,
        "is_mla_model": isinstance(pool, MLATokenToKVPoolHost),
        "enable_storage_metrics": False,
        "is_page_first_layout": pool is not None and pool.layout == "page_first",
        "model_name": "org/model",
        "extra_config": extra,
    }
    return StorageBackendFactory.create_backend(
        "dynamic", HiCacheStorageConfig(**fields | changes), pool
    )


def slots(*pages: int, page_size: int = PAGE_SIZE) -> torch.Tensor:
    return torch.cat([torch.arange(page * page_size, (page + 1) * page_size) for page in pages])


def bytes_of(tensor: torch.Tensor) -> bytes:
    return tensor.contiguous().view(torch.uint8).numpy().tobytes()


def pages_of(pool: Any, *pages: int) -> list[bytes]:
    """By SGLang's own account of where a page is. Without any named, all of them."""
    named = pages or range(pool.size // pool.page_size)
    return [bytes_of(pool.get_data_page(page * pool.page_size)) for page in named]
