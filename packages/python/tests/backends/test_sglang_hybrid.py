"""Models with more pools than the KV pool, which SGLang moves with its v2 calls."""

import pytest
import torch
from sglang.srt.mem_cache.device_pool_info import MambaStateBufferInfo
from sglang.srt.mem_cache.hicache_storage import PoolHitPolicy, PoolName, PoolTransfer
from sglang.srt.mem_cache.memory_pool import DSATokenToKVPool
from sglang.srt.mem_cache.memory_pool_host import LogicalHostPool
from sglang.srt.mem_cache.pool_host.dsa import DSAIndexerPoolHost, make_dsa_indexer_pool_decl
from sglang.srt.mem_cache.pool_host.mamba import MambaPoolHost
from testing.sglang_pools import (
    DEVICE_POOL,
    PAGE_SIZE,
    host_pool,
    host_pool_of,
    pages_of,
    scrambled,
    slots,
)

KEYS = ["a", "b", "c", "d"]


def mamba_pool(layout="page_first"):
    info = MambaStateBufferInfo(temporal=torch.zeros(2, 9, 4, 8), conv=(torch.zeros(2, 9, 16, 3),))
    return scrambled(MambaPoolHost(info, 2, 0, device_capacity=8, pin_memory=False, layout=layout))


@pytest.mark.parametrize("layout", ["layer_first", "page_first", "page_first_direct"])
def test_an_indexer_is_needed_for_every_page(sglang_context, attach, caplog, layout):
    shape = {"kv_lora_rank": 32, "qk_rope_head_dim": 8, "kv_cache_dim": 40, "index_head_dim": 128}
    device = DSATokenToKVPool(
        **DEVICE_POOL | shape | {"size": 256, "page_size": 64, "dtype": torch.bfloat16}
    )
    anchor = host_pool_of(device, layout)
    indexer = DSAIndexerPoolHost(make_dsa_indexer_pool_decl(device), anchor, pin_memory=False)
    backend = attach(anchor)
    backend.register_mem_host_pool_v2(anchor, PoolName.KV)
    backend.register_mem_host_pool_v2(scrambled(indexer), PoolName.INDEXER)
    assert ("pages are copied" in caplog.text) == (layout == "layer_first")

    def transfer(keys, *pages):
        return [PoolTransfer(PoolName.INDEXER, slots(*pages, page_size=64), keys=keys)]

    backend.batch_set_v1(KEYS, slots(0, 1, 2, 3, page_size=64))
    assert backend.batch_set_v2(transfer(["a", "b", "d"], 0, 1, 3)) == {"indexer": [True] * 3}
    found = backend.batch_exists_v2(KEYS, [PoolTransfer(PoolName.INDEXER)])
    assert (found.kv_hit_pages, found.extra_pool_hit_pages) == (2, {"kv": 4, "indexer": 2})
    assert backend.batch_get_v2(transfer(KEYS[:3], 5, 4, 6)) == {"indexer": [True, True, False]}
    assert pages_of(indexer, 5, 4) == pages_of(indexer, 0, 1)


@pytest.mark.parametrize("layout", ["page_first", "page_first_direct"])
def test_a_prefix_ends_where_this_rank_has_a_mamba_state(attach, store, layout):
    states = mamba_pool(layout)
    backend, other_rank = (attach(host_pool("mla"), tp_size=2, tp_rank=rank) for rank in (0, 1))
    backend.register_mem_host_pool_v2(states, PoolName.MAMBA)
    other_rank.register_mem_host_pool_v2(mamba_pool(layout), PoolName.MAMBA)
    backend.batch_set_v1(KEYS, slots(0, 1, 2, 3))
    backend.batch_set_v2([PoolTransfer(PoolName.MAMBA, torch.tensor([1, 2]), keys=["a", "c"])])

    last = [PoolTransfer(PoolName.MAMBA, keys=["d"], hit_policy=PoolHitPolicy.TRAILING_PAGES)]
    found = backend.batch_exists_v2(KEYS, last)
    assert (found.kv_hit_pages, found.restorable_prefix_pages) == (3, [1, 3])
    assert other_rank.batch_exists(KEYS) == 4
    assert other_rank.batch_exists_v2(KEYS, last).kv_hit_pages == 0
    read = [PoolTransfer(PoolName.MAMBA, torch.tensor([5]), keys=["c"])]
    assert backend.batch_get_v2(read) == {"mamba": [True]}
    assert pages_of(states, 5) == pages_of(states, 2)
    backend.clear()
    assert list(store.list()) == []


def test_a_sliding_window_needs_all_of_its_pages(attach):
    backend = attach(host_pool())
    backend.register_mem_host_pool_v2(host_pool(), PoolName.SWA)
    backend.batch_set_v1(KEYS, slots(0, 1, 2, 3))
    backend.batch_set_v2([PoolTransfer(PoolName.SWA, slots(0, 1, 3), keys=["a", "b", "d"])])
    window = PoolTransfer(PoolName.SWA, keys=["c", "d"], hit_policy=PoolHitPolicy.TRAILING_PAGES)
    assert backend.batch_exists_v2(KEYS, [window]).restorable_prefix_pages == [1, 2]


def test_an_anchor_without_memory_still_records_its_pages(attach):
    backend = attach(LogicalHostPool(64, PAGE_SIZE))
    assert backend.batch_set_v1(["a"], slots(0)) == [True]
    assert backend.batch_exists(KEYS) == 1
    assert backend.batch_get_v1(["a", "b"], slots(1, 2)) == [True, False]
