"""SGLang's cache controller loads the back end and drives it from its own threads."""

import threading

import pytest
import torch
from sglang.srt.mem_cache.allocator import PagedTokenToKVPoolAllocator
from sglang.srt.mem_cache.base_prefix_cache import CacheRequestHandle
from sglang.srt.mem_cache.hicache_storage import PoolName
from sglang.srt.mem_cache.hybrid_cache.hybrid_cache_controller import HybridCacheController
from sglang.srt.mem_cache.pool_host import HostPoolGroup, PoolEntry
from sglang.srt.mem_cache.utils import get_storage_hash_str
from testing.sglang_pools import (
    PAGE_SIZE,
    device_pool,
    extra_config,
    host_pool_of,
    pages_of,
    slots,
)

WAIT_SECONDS = 30


@pytest.mark.usefixtures("sglang_context", "store")
@pytest.mark.parametrize("kind", ["mha", "mla"])
@pytest.mark.parametrize("interface_v1", [0, 1])
def test_a_prefetch_restores_the_prefix_that_was_backed_up(cluster, kind, interface_v1):
    device = device_pool(kind)
    pool = host_pool_of(device)
    controller = HybridCacheController(
        PagedTokenToKVPoolAllocator(device.size, PAGE_SIZE, torch.bfloat16, "cpu", device, False),
        HostPoolGroup([PoolEntry(PoolName.KV, pool, device, lambda layer: layer)]),
        PAGE_SIZE,
        tp_group=None,
        load_cache_event=threading.Event(),
        io_backend="direct",
        storage_backend="dynamic",
        model_name="org/model",
        storage_backend_extra_config=extra_config(
            cluster.address, interface_v1=interface_v1, lookup_timeout_ms=30_000
        ),
    )
    try:
        tokens = list(range(3 * PAGE_SIZE))
        hashes = get_storage_hash_str(tokens, page_size=PAGE_SIZE)
        controller.write_storage(slots(1, 2, 3), tokens, hashes)
        assert controller.ack_backup_queue.get(timeout=WAIT_SECONDS).completed_tokens == len(tokens)

        controller.prefetch(
            CacheRequestHandle("request", 0), tokens[: 2 * PAGE_SIZE] + [99] * 2 * PAGE_SIZE
        )
        prefetch = controller.prefetch_hit_queue.get(timeout=WAIT_SECONDS)
        assert prefetch.storage_hit_count == 2 * PAGE_SIZE
        # The scheduler's part: it finds room for the hits.
        prefetch.host_indices = slots(8, 6)
        controller.prefetch_buffer.put(prefetch)
        ack = controller.ack_prefetch_queue.get(timeout=WAIT_SECONDS)
        assert ack.completed_tokens == 2 * PAGE_SIZE
        assert pages_of(pool, 8, 6) == pages_of(pool, 1, 2)
    finally:
        controller.detach_storage_backend()
