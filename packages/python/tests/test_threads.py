"""One Store under many threads, and a caller that is interrupted."""

import random
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from testing.cluster import Cluster
from testing.until import until

import torte

MIB = 1 << 20
THREADS = 8
DATA = random.Random(1).randbytes(2 * MIB)


@pytest.fixture
def patient(store: torte.Store, cluster: Cluster) -> Iterator[torte.Store]:
    """Its transfers wait for a frozen provider. The key "key" holds DATA."""
    with torte.connect(cluster.address, transports=["tcp"], stall_ms=60_000) as client:
        client.put("key", DATA)
        yield client


@contextmanager
def interrupted_after(seconds: float) -> Iterator[None]:
    """Raises KeyboardInterrupt in the main thread, by the handler that Ctrl-C runs."""
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_threads_read_their_own_writes_and_never_a_mixture(
    store: torte.Store, cluster: Cluster, transport: str
) -> None:
    def work(thread: int) -> None:
        choices = random.Random(thread)
        keys = [f"{thread}/{n}" for n in range(3)]
        for _ in range(25):
            values = [choices.randbytes(choices.choice([0, 9, 70_000])) for _ in keys]
            client.batch_put(keys, values)
            client.put("shared", bytes([thread]) * (MIB + thread))
            assert client.batch_get(keys) == values
            shared = client.get("shared")
            assert shared and shared == shared[:1] * (MIB + shared[0])
            assert client.wait_task(client.async_delete(keys[0])).existed
            assert client.exists(keys) == [False, True, True]

    with (
        torte.connect(cluster.address, transports=[transport]) as client,
        ThreadPoolExecutor(THREADS) as pool,
    ):
        list(pool.map(work, range(THREADS)))


def test_threads_that_count_by_compare_and_set_lose_no_step(store: torte.Store) -> None:
    def count(_: int) -> None:
        done, counter = 0, bytearray(1)
        while done < 20:
            read = store.get_into("counter", counter)
            assert read
            try:
                store.put("counter", bytes([counter[0] + 1]), if_version=read.version)
                done += 1
            except torte.TorteError as error:
                assert error.code == "CONFLICT"

    store.put("counter", b"\0")
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(count, range(THREADS)))
    assert store.get("counter") == bytes([20 * THREADS])


def test_other_threads_use_the_store_while_transfers_are_held_up(
    patient: torte.Store, cluster: Cluster
) -> None:
    with ThreadPoolExecutor(2) as pool:
        with cluster.providers[0].frozen():
            get, put = pool.submit(patient.get, "key"), pool.submit(patient.put, "new", DATA)
            until(lambda: any(entry.use_count for entry in patient.list("key")))
            # An empty object needs no provider.
            for n in range(50):
                patient.put(f"empty/{n}", b"")
                assert patient.get(f"empty/{n}") == b""
            assert not get.done() and not put.done()
        assert get.result() == DATA
        assert patient.get("new", min_version=put.result()) == DATA


@pytest.mark.parametrize("server", ["master", "provider"])
@pytest.mark.parametrize(
    "call",
    [
        lambda store, memory: store.get_into("key", memory),
        lambda store, memory: store.batch_get_into(["key", "absent"], [memory, bytearray(1)]),
        lambda store, memory: store.put("key", memory),
    ],
    ids=["get", "batch get", "put"],
)
def test_an_interrupted_call_lets_go_of_its_memory_and_its_key(
    patient: torte.Store, cluster: Cluster, server: str, call: Callable[..., object]
) -> None:
    memory = bytearray(len(DATA))
    silent = cluster.master if server == "master" else cluster.providers[0]
    with silent.frozen(), pytest.raises(KeyboardInterrupt), interrupted_after(0.1):
        call(patient, memory)
    assert patient.get("key") == DATA
    assert memory == bytes(len(DATA))
    memory.clear()


def test_an_interrupted_wait_leaves_the_task_running(
    patient: torte.Store, cluster: Cluster
) -> None:
    with cluster.providers[0].frozen():
        task = patient.async_put("new", DATA)
        with pytest.raises(KeyboardInterrupt), interrupted_after(0.05):
            patient.wait_task(task)
    assert patient.wait_task(task).state == "COMPLETE"


@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_interrupts_at_any_moment_leave_the_store_usable(
    store: torte.Store, cluster: Cluster, transport: str
) -> None:
    moments, keys, memory = random.Random(2), ["a", "b"], [bytearray(4096), bytearray(4096)]
    with torte.connect(cluster.address, transports=[transport], timeout_ms=5000) as client:
        for step in range(500):
            with suppress(KeyboardInterrupt), interrupted_after(moments.uniform(1e-5, 3e-3)):
                # Bounded, since Python discards an interrupt that lands in a finalizer.
                for _ in range(100):
                    client.batch_put(keys, memory)
                    client.batch_get_into(keys, memory)
                    client.wait_task(client.async_delete("b"))
            client.put("a", b"%d" % step)
            assert client.get("a") == b"%d" % step
