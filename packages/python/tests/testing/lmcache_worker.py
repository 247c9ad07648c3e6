"""The storage back ends of one LMCache worker, made by LMCache's own factory on the CPU."""

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from typing import Any

import torch
import yaml
from lmcache.inprocess.v1.config import LMCacheEngineConfig
from lmcache.inprocess.v1.metadata import LMCacheMetadata
from lmcache.inprocess.v1.storage_backend import CreateStorageBackends
from lmcache.utils import CacheEngineKey
from lmcache.v1.memory_management import MemoryFormat

from .manual import documented

CHUNK_TOKENS = 16
WAIT_SECONDS = 30


class Worker:
    def __init__(
        self, options: dict[str, Any], config: dict[str, Any] | None = None, **changes: Any
    ) -> None:
        fields = yaml.safe_load(documented(r"```yaml\n(.*?)```"))
        fields["extra_config"] |= {
            f"remote_storage_plugin.torte.{k}": v for k, v in options.items()
        }
        fields |= {"chunk_size": CHUNK_TOKENS, "max_local_cpu_size": 2**-10} | (config or {})
        metadata = {
            "model_name": "org/model",
            "world_size": 1,
            "local_world_size": 1,
            "worker_id": 0,
            "local_worker_id": 0,
            "kv_dtype": torch.bfloat16,
            "kv_shape": (3, 2, CHUNK_TOKENS, 2, 32),
            "chunk_size": CHUNK_TOKENS,
        }
        self.metadata = LMCacheMetadata(**metadata | changes)
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()
        self.backends = CreateStorageBackends(
            LMCacheEngineConfig.from_defaults(**fields), self.metadata, self.loop, "cpu"
        )
        self.local = self.backends["LocalCPUBackend"]
        self.remote = self.backends.get("RemoteBackend-torte")

    def keys(self, *hashes: int) -> list[CacheEngineKey]:
        meta = self.metadata
        return [
            CacheEngineKey(meta.model_name, meta.world_size, meta.worker_id, each, meta.kv_dtype)
            for each in hashes
        ]

    def chunk(self, tokens: int = CHUNK_TOKENS) -> Any:
        layout = MemoryFormat.KV_MLA_FMT if self.metadata.use_mla else MemoryFormat.KV_2LTD
        shapes, dtypes = self.metadata.get_shapes(tokens), self.metadata.get_dtypes()
        chunk = self.local.allocate(shapes, dtypes, layout, busy_loop=False)
        chunk.tensor.normal_()
        return chunk

    def put(self, keys: Sequence[CacheEngineKey], chunks: Sequence[Any] = ()) -> list[Any]:
        """Takes the chunks, or makes some. Returns their descriptions once LMCache is done."""
        chunks = chunks or [self.chunk() for _ in keys]
        done = threading.Semaphore(0)
        self.remote.batched_submit_put_task(
            keys, chunks, on_complete_callback=lambda _: done.release()
        )
        assert all(done.acquire(timeout=WAIT_SECONDS) for _ in keys)
        return consume(chunks)

    def get(self, keys: Sequence[CacheEngineKey]) -> list[Any]:
        return consume(self.remote.batched_get_blocking(keys))

    def run(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(WAIT_SECONDS)

    def allocations(self) -> int:
        return self.local.memory_allocator.pin_allocator.num_active_allocations

    def close(self) -> None:
        for backend in reversed(self.backends.values()):
            backend.close()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


def consume(chunks: Sequence[Any]) -> list[Any]:
    """Describes each chunk in full, and drops the reference to it."""
    described = [
        chunk and (chunk.get_shapes(), chunk.get_dtypes(), chunk.meta.fmt, bytes(chunk.byte_array))
        for chunk in chunks
    ]
    for chunk in filter(None, chunks):
        chunk.ref_count_down()
    return described
