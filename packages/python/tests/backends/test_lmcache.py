import asyncio
import logging

import pytest
import torch
import yaml
from lmcache.v1.memory_management import BytesBufferMemoryObj, MemoryFormat
from testing.lmcache_worker import CHUNK_TOKENS, WAIT_SECONDS, consume
from testing.manual import documented
from testing.until import until

MLA = {"use_mla": True, "kv_shape": (3, 1, CHUNK_TOKENS, 1, 40)}


@pytest.mark.parametrize("model", [{}, MLA], ids=["mha", "mla"])
def test_another_worker_reads_whole_and_partial_chunks(worker, model):
    writer, reader = worker(**model), worker(**model)
    keys = writer.keys(1, 2, 3)
    assert reader.remote.batched_contains(keys) == 0
    written = writer.put(keys, [writer.chunk(), writer.chunk(), writer.chunk(tokens=5)])
    assert reader.remote.batched_contains(keys) == 3
    assert reader.get(keys) == written
    assert (writer.allocations(), reader.allocations()) == (0, 0)


def test_single_calls_put_find_get_list_and_remove(worker):
    one = worker()
    [key], chunk = one.keys(1), one.chunk()
    assert not one.remote.contains(key) and one.remote.get_blocking(key) is None
    one.remote.submit_put_task(key, chunk).result(WAIT_SECONDS)
    assert one.remote.contains(key) and one.remote.connection.exists_sync(key)
    read = one.remote.get_blocking(key)
    assert torch.equal(read.tensor, chunk.tensor)
    assert (read.get_ref_count(), chunk.get_ref_count()) == (1, 1)
    consume([read, chunk])
    assert one.run(one.remote.connection.list()) == [key.to_string()]
    assert [one.remote.remove(key), one.remote.remove(key)] == [True, False]
    assert not one.remote.contains(key)


def test_a_prefix_ends_at_the_first_miss(worker):
    one = worker()
    first, second, fourth = one.put(one.keys(1, 2, 4))
    keys = one.keys(1, 2, 3, 4)
    assert one.remote.batched_contains(keys) == 2
    assert one.run(one.remote.batched_async_contains("lookup", keys)) == 2
    assert one.get(keys) == [first, second, None, fourth]
    assert consume(one.run(one.remote.batched_get_non_blocking("lookup", keys))) == [first, second]
    assert one.allocations() == 0


def test_layerwise_grouped_and_compressed_chunks_keep_their_form(worker):
    one = worker()
    shapes = [torch.Size([2, 2, 16, 8]), torch.Size([1, 1, 16, 20])]
    chunks = [
        one.local.allocate(torch.Size([16, 2, 64]), torch.bfloat16, MemoryFormat.KV_T2D),
        one.local.allocate(shapes, [torch.bfloat16, torch.uint8], MemoryFormat.KV_2LTD),
    ]
    for chunk in chunks:
        chunk.raw_data.random_()
    keys = [one.keys(1)[0].split_layers(3)[1], *one.keys(1, 2)]
    written = one.put(keys, [*chunks, BytesBufferMemoryObj(b"compressed")])
    assert one.get(keys) == written


def test_whatever_changes_the_bytes_changes_the_keys(worker):
    for changes in [
        {},
        {"model_name": "org/other"},
        {"world_size": 2},
        {"world_size": 2, "worker_id": 1},
        {"kv_dtype": torch.float16},
        {"kv_shape": (3, 2, CHUNK_TOKENS, 4, 16)},
        {"options": {"namespace": "retrained"}},
    ]:
        one = worker(**changes)
        assert one.remote.batched_contains(one.keys(1)) == 0
        one.put(one.keys(1))
        assert one.remote.batched_contains(one.keys(1)) == 1


def test_tensor_parallel_ranks_share_mla_chunks(worker):
    first, second = (worker(world_size=2, worker_id=rank, **MLA) for rank in (0, 1))
    written = first.put(first.keys(1))
    assert second.get(second.keys(1)) == written


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1],
        lambda data: data + b"\0",
        lambda data: data[:10],
        lambda data: b"\xff" * len(data),
        lambda data: data.replace(b'"version":1', b'"version":2'),
    ],
    ids=["short", "long", "no header", "not a chunk", "a later format"],
)
def test_an_object_that_is_not_a_whole_chunk_is_a_miss(worker, store, damage):
    one = worker()
    one.put(one.keys(1))
    [entry] = store.list()
    store.put(entry.key, damage(store.get(entry.key)))
    written = one.put(one.keys(2))
    assert one.get(one.keys(1, 2)) == [None, *written]
    assert one.allocations() == 0


def test_a_get_with_no_memory_to_read_into_is_a_miss(worker, caplog):
    writer, reader = worker(), worker(config={"max_local_cpu_size": 2**-15})
    keys = writer.keys(1, 2, 3)
    written = writer.put(keys)
    assert reader.get(keys) == [*written[:2], None]
    assert "max_local_cpu_size" in caplog.text


def test_a_canceled_transfer_holds_its_chunks_until_it_ends(worker, cluster):
    one = worker({"transports": ["tcp"], "stall_ms": 30_000})
    one.put(one.keys(1))
    connection = one.remote.connection

    async def cancel(transfer):
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(transfer, 0.3)

    cluster.providers[0].freeze()
    try:
        one.run(cancel(connection.put(*one.keys(2), one.chunk())))
        one.run(cancel(connection.batched_get(one.keys(1))))
        assert one.allocations() == 1
    finally:
        cluster.providers[0].resume()
    until(lambda: one.remote.contains(*one.keys(2)))
    assert None not in one.get(one.keys(1, 2))
    until(lambda: one.allocations() == 0)


def test_each_named_plugin_has_its_own_options(worker, cluster, store):
    extra = yaml.safe_load(documented(r"```yaml\n(.*?)```"))["extra_config"]
    extra["remote_storage_plugin.torte.master"] = cluster.address
    extra |= {name.replace(".torte.", ".torte.far."): value for name, value in extra.items()}
    extra["remote_storage_plugin.torte.far.ttl_ms"] = 600_000
    one = worker(config={"remote_storage_plugins": ["torte", "torte.far"], "extra_config": extra})
    one.put(one.keys(1))
    one.remote = one.backends["RemoteBackend-torte.far"]
    one.put(one.keys(2))
    keys = sorted(entry.key for entry in store.list())
    assert [bool(store.stat(key).expires_at_ms) for key in keys] == [False, True]


def test_a_bad_option_is_an_error_at_start(worker, caplog):
    # LMCache's loggers do not propagate.
    logger = logging.getLogger("lmcache.inprocess.v1.storage_backend")
    logger.addHandler(caplog.handler)
    try:
        assert worker({"dram_replica": 2}).remote is None
    finally:
        logger.removeHandler(caplog.handler)
    assert any("no option 'dram_replica'" in r.getMessage() for r in caplog.records)
