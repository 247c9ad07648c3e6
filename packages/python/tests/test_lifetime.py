"""A Store that is closed, forked, abandoned or long in use."""

import gc
import os
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import pytest
from testing.cluster import Cluster
from testing.errors import fails_with
from testing.program import run_program
from testing.until import until

import torte

CALLS = [
    "put('key', b'x')",
    "get('key')",
    "get_into('key', bytearray(1))",
    "delete('key')",
    "replicate('key', dram_replicas=1)",
    "exists(['key'])",
    "stat('key')",
    "list().__next__()",
    "sync()",
    "status()",
    "batch_put(['key'], [b'x'])",
    "batch_get(['key'])",
    "batch_delete(['key'])",
]


def resources() -> tuple[int, int]:
    """Threads and descriptors."""
    gc.collect()
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))


def test_every_call_on_a_closed_store_says_so(cluster: Cluster) -> None:
    with torte.connect(cluster.address) as store:
        memory = store.alloc(4096)
    store.close()
    assert not store.connected
    for call in CALLS:
        with fails_with("UNAVAILABLE", "closed"):
            eval(f"store.{call}")
    memory[-1] = 7
    assert bytes(memory) == bytes(4095) + b"\7"


def test_closing_under_busy_threads_fails_them_cleanly(
    store: torte.Store, cluster: Cluster
) -> None:
    client = torte.connect(cluster.address)

    def work(key: str) -> None:
        with fails_with("UNAVAILABLE", "closed"):
            while True:
                client.put(key, bytes(100_000))
                assert client.get(key) == bytes(100_000)

    keys = ["a", "b", "c", "d"]
    with ThreadPoolExecutor(len(keys)) as pool:
        results = pool.map(work, keys)
        try:
            until(lambda: all(store.exists(keys)))
        finally:
            client.close()
        list(results)


def test_a_child_forked_before_any_connect_has_a_store_of_its_own(
    store: torte.Store, cluster: Cluster
) -> None:
    source = """
        is_child = os.fork() == 0
        with torte.connect() as store:
            if is_child:
                store.put('key', b'child')
            else:
                print(os.wait()[1], store.get('key').decode())
        """
    assert run_program(cluster, source) == "0 child\n"


@pytest.mark.parametrize(
    "left_behind",
    [
        "pass",
        "[store.async_put(f'task/{n}', memory) for n in range(20)]",
        "threading.Thread(target=read_for_ever, daemon=True).start(); store.sync()",
    ],
    ids=["idle", "tasks", "a busy thread"],
)
def test_a_program_that_never_closes_its_store_exits_quietly(
    store: torte.Store, cluster: Cluster, left_behind: str
) -> None:
    run_program(
        cluster,
        f"""
        def read_for_ever():
            try:
                while True:
                    store.get_into('key', memory)
            except torte.TorteError:
                pass
        store = torte.connect()
        memory = store.alloc(1 << 20)
        store.put('key', memory)
        {left_behind}
        """,
    )
    assert store.get("key") == bytes(1 << 20)


def test_connected_follows_the_master(start_cluster: Callable[..., Cluster]) -> None:
    cluster = start_cluster(providers=0)
    with torte.connect(cluster.address) as store:
        assert store.connected
        cluster.master.kill()
        until(lambda: not store.connected)
        cluster.master.start()
        until(lambda: store.connected)
        cluster.master.kill()


def test_connects_leave_no_thread_or_descriptor_behind(
    store: torte.Store, cluster: Cluster
) -> None:
    def visit(times: int) -> None:
        for transport in ["shm", "tcp"] * times:
            with torte.connect(cluster.address, transports=[transport]) as client:
                client.put("key", bytes(1 << 20))
                client.get("key")

    visit(2)
    before = resources()
    visit(15)
    # A leak would be 30 or more.
    until(lambda: all(now < then + 10 for now, then in zip(resources(), before, strict=True)), 10)


def test_operations_leave_no_thread_descriptor_or_memory_behind(store: torte.Store) -> None:
    def work(rounds: range) -> None:
        for n in rounds:
            keys = [f"{n}/{item}" for item in range(20)]
            store.batch_put(keys, [bytes(1000)] * len(keys))
            store.batch_get([*keys, "absent"])
            with fails_with("CONFLICT"):
                store.put(keys[0], b"x", if_version=0)
            store.batch_delete(keys)

    work(range(20))
    before = resources()
    tracemalloc.start()
    try:
        work(range(20, 170))
        after = resources()
        kept_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert all(now < then + 10 for now, then in zip(after, before, strict=True))
    # Under 32 bytes for each key, which is less than any object takes.
    assert kept_bytes < 32 * 150 * 20


def test_an_abandoned_store_finishes_its_tasks_and_leaves(
    store: torte.Store, cluster: Cluster
) -> None:
    abandoned = torte.connect(cluster.address)
    with cluster.master.frozen():
        abandoned.async_put("key", bytearray(b"value"))
        del abandoned
        gc.collect()
    until(lambda: store.get("key") == b"value")


def test_calls_that_time_out_during_a_reconnect_leave_nothing_held(
    start_cluster: Callable[..., Cluster],
) -> None:
    cluster = start_cluster()
    with torte.connect(cluster.address) as store:
        store.put("key", b"value")
        with cluster.master.frozen():
            soon = {"timeout_ms": 300}
            tasks = [
                store.async_put("new", bytes(1 << 20), **soon),
                store.async_delete("key", **soon),
                store.async_get("other", bytearray(1), **soon),
            ]
            cluster.master.kill()
        assert [store.wait_task(task).state for task in tasks] == ["TIMEOUT"] * 3
        cluster.master.start()
        assert store.batch_get(["key", "new"]) == [b"value", None]
        store.delete("key")
        until(lambda: [s.used for p in store.status().providers for s in p.segments] == [0])
