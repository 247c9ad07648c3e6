"""`store.aio`: the same calls, awaited."""

import asyncio
import gc
import inspect
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from testing.cluster import Cluster
from testing.errors import fails_with

import torte

DATA = random.Random(1).randbytes(2 << 20)


def test_every_call_that_waits_has_the_same_arguments() -> None:
    never_wait = {"aio", "alloc", "register", "connected", "bytes_by_transport"}
    never_wait |= {"query_task", "cancel_task"}
    for name in dir(torte.Store):
        if not name.startswith(("_", "async_")) and name not in {*never_wait, "close", "open"}:
            plain, awaited = getattr(torte.Store, name), getattr(torte.AsyncStore, name)
            assert inspect.signature(awaited).parameters == inspect.signature(plain).parameters


def test_the_calls_give_what_the_stores_do_and_start_no_thread(store: torte.Store) -> None:
    async def main() -> None:
        aio, into, threads = store.aio, bytearray(3), threading.active_count()
        version = await aio.put("large", DATA)
        await aio.batch_put(["a", "b"], [b"1", [b"2", b"3"]])
        assert await aio.get("large", offset=1) == DATA[1:]
        assert await aio.batch_get(["b", "none", "large"]) == [b"23", None, DATA]
        assert await aio.get_into("large", into) == (version, len(DATA), 3)
        assert await aio.batch_get_into(["none", "b"], [into, into]) != [None, None]
        assert into == b"23" + DATA[2:3]
        assert await aio.exists(["a", "none"]) == [True, False]
        assert await aio.replicate("large", dram_replicas=1) == version
        assert await aio.stat("large") == store.stat("large")
        assert sorted([entry.key async for entry in aio.list()]) == ["a", "b", "large"]
        await aio.sync()
        assert (await aio.status()).objects == 3
        with fails_with("CONFLICT"):
            await aio.put("a", b"", if_version=0)
        with fails_with("INVALID"):
            await aio.put("a", "text")
        [error] = await aio.batch_put(["a"], [b""], if_version=0, return_errors=True)
        assert isinstance(error, torte.TorteError)
        assert (await aio.wait_task(store.async_delete("large"))).existed
        assert [await aio.delete("a"), await aio.batch_delete(["a", "b"])] == [True, [False, True]]
        assert threading.active_count() == threads

    asyncio.run(main())


def test_several_loops_share_a_store_with_many_calls_each(store: torte.Store) -> None:
    async def main(loop: int) -> None:
        values = {f"{loop}/{n}": bytes([loop]) * (n % 7 == 0 and n * 200) for n in range(1200)}
        await asyncio.gather(*map(store.aio.put, values, values.values()))
        assert await asyncio.gather(*map(store.aio.get, values)) == list(values.values())

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda loop: asyncio.run(main(loop)), range(3)))


@pytest.mark.parametrize("server", ["master", "provider"])
@pytest.mark.parametrize("name", ["get_into", "put"])
def test_a_call_that_is_timed_out_has_let_go_of_its_memory(
    store: torte.Store, cluster: Cluster, server: str, name: str
) -> None:
    async def main(client: torte.Store) -> None:
        memory = bytearray(len(DATA))
        silent = cluster.master if server == "master" else cluster.providers[0]
        with silent.frozen():
            with pytest.raises(asyncio.TimeoutError) as kept:
                await asyncio.wait_for(getattr(client.aio, name)("key", memory), 0.1)
            assert memory == bytes(len(DATA))
            memory.clear()
        assert kept.value.__traceback__
        assert await client.aio.get("key") == DATA

    with torte.connect(cluster.address, transports=["tcp"], stall_ms=60_000) as client:
        client.put("key", DATA)
        asyncio.run(main(client))


def test_canceling_the_wait_for_a_task_leaves_it_running(
    store: torte.Store, cluster: Cluster
) -> None:
    async def main() -> None:
        with cluster.master.frozen():
            task = store.async_put("key", DATA)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(store.aio.wait_task(task), 0.05)
        assert (await store.aio.wait_task(task)).state == "COMPLETE"

    asyncio.run(main())


def test_a_closed_store_says_so(cluster: Cluster) -> None:
    with torte.connect(cluster.address) as store:
        pass
    with fails_with("UNAVAILABLE", "closed"):
        asyncio.run(store.aio.get("key"))


def test_a_closed_loop_leaves_no_descriptor(store: torte.Store) -> None:
    gc.collect()
    before = len(os.listdir("/proc/self/fd"))
    for _ in range(30):
        asyncio.run(store.aio.exists(["key"]))
    gc.collect()
    assert len(os.listdir("/proc/self/fd")) <= before
