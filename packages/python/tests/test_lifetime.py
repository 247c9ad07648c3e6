"""A Store that is closed, forked, abandoned or long in use."""

import gc
import os
import subprocess
import sys
import textwrap
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import pytest
from testing.cluster import Cluster
from testing.errors import fails_with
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
    "batch_put(['key'], [b'x'])",
    "batch_get(['key'])",
    "batch_delete(['key'])",
]

# gRPC, and from 3.12 Python itself, remark on any fork among threads.
NO_FORK_NOTICES = {"GRPC_VERBOSITY": "ERROR", "PYTHONWARNINGS": "ignore:This process"}


def run_program(cluster: Cluster, source: str) -> str:
    """Its output. It must end by itself, well, and with nothing on stderr."""
    ended = subprocess.run(
        [sys.executable, "-c", f"import os, sys, threading, torte\n{textwrap.dedent(source)}"],
        env={
            **os.environ,
            "TORTE_MASTER": cluster.address,
            **NO_FORK_NOTICES,
        },
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout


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


def test_a_forked_child_is_refused_and_does_its_parent_no_harm(
    store: torte.Store, cluster: Cluster
) -> None:
    calls = [*CALLS, "async_put('key', b'x')", "query_task(task)", "wait_task(task)"]
    output = run_program(
        cluster,
        f"""
        with torte.connect() as store:
            task = store.async_put('key', b'parent')
            store.wait_task(task)
            if os.fork() == 0:
                for call in {calls!r}:
                    try:
                        eval('store.' + call)
                    except torte.TorteError as error:
                        print(error.code, 'fork' in str(error))
                sys.exit()
            print(os.wait()[1], store.get('key').decode(), store.delete('key'))
        """,
    )
    assert output.splitlines() == ["INVALID True"] * len(calls) + ["0 parent True"]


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
    # gRPC's own pool of threads grows and shrinks by a few. A leak would be 30 or more.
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
