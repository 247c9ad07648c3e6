"""Every kind of memory that the client takes or refuses, and that it uses the caller's own."""

import array
import ctypes
import gc
import mmap
import random
import tracemalloc
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from testing.cluster import Cluster
from testing.errors import fails_with
from testing.until import until

import torte

MIB = 1 << 20
SIZE = MIB + 4096
DATA = random.Random(1).randbytes(SIZE)

WRITABLE: dict[str, Callable[[], Any]] = {
    "bytearray": lambda: bytearray(SIZE),
    "unaligned memoryview": lambda: memoryview(bytearray(SIZE + 3))[3:],
    "array of doubles": lambda: array.array("d", bytes(SIZE)),
    "mmap": lambda: mmap.mmap(-1, SIZE),
    "ctypes array": lambda: (ctypes.c_uint32 * (SIZE // 4))(),
    "NumPy float16 in three dimensions": lambda: np.zeros((4, 8, SIZE // 64), np.float16),
    "NumPy rows": lambda: np.zeros((3, SIZE // 2), np.uint8)[1:],
    "NumPy records": lambda: np.zeros(SIZE // 8, [("a", "<i4"), ("b", ">f4")]),
    "alloc": lambda: torte.alloc(SIZE),
}


def frozen_array() -> Any:
    values = np.frombuffer(DATA, np.uint32).copy()
    values.flags.writeable = False
    return values


@pytest.fixture(params=["shm", "tcp"])
def client(
    request: pytest.FixtureRequest, store: torte.Store, cluster: Cluster
) -> Iterator[torte.Store]:
    with torte.connect(cluster.address, transports=[request.param]) as connected:
        yield connected


@pytest.mark.parametrize("kind", WRITABLE)
def test_any_contiguous_memory_is_filled_and_stored(client: torte.Store, kind: str) -> None:
    memory = WRITABLE[kind]()
    client.put("in", DATA)
    read = client.get_into("in", memory)
    assert read and read.bytes_read == SIZE
    assert bytes(memory) == DATA
    client.put("out", memory)
    assert client.get("out") == DATA


def test_kinds_mix_in_one_list_with_empty_ones(store: torte.Store) -> None:
    store.put("key", (b"ab", np.zeros((0, 3)), bytearray(b"c"), b"", np.array(100, np.uint8)))
    first, rest = np.zeros(1, np.uint8), bytearray(3)
    store.get_into("key", [first, bytearray(), rest])
    assert (bytes(first), rest) == (b"a", b"bcd")


def test_read_only_memory_is_stored_but_never_filled(client: torte.Store, tmp_path: Path) -> None:
    (tmp_path / "file").write_bytes(DATA)
    with (tmp_path / "file").open("rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
    client.put("zeros", bytes(SIZE))
    for memory in [DATA, memoryview(bytearray(DATA)).toreadonly(), frozen_array(), mapped]:
        client.put("key", memory)
        assert client.get("key") == DATA
        with fails_with("INVALID", "read-only|writable"):
            client.get_into("zeros", memory)
        with fails_with("INVALID", "read-only|writable"):
            client.batch_get_into(["zeros"], [[bytearray(1), memory]])
        assert bytes(memory) == random.Random(1).randbytes(SIZE)


@pytest.mark.parametrize(
    "memory",
    [np.zeros((4, 4))[:, 1], np.zeros((2, 3)).T, np.zeros(4)[::-1], memoryview(bytearray(8))[::2]],
    ids=["column", "transposed", "reversed", "strided memoryview"],
)
def test_memory_that_is_not_contiguous_is_refused(store: torte.Store, memory: Any) -> None:
    with fails_with("INVALID", "contiguous"):
        store.put("key", memory)
    with fails_with("INVALID", "contiguous"):
        store.get_into("key", memory)
    assert store.exists(["key"]) == [False]


def test_an_array_of_python_objects_is_refused(store: torte.Store) -> None:
    # Its bytes are pointers, which a get would overwrite.
    objects = np.array(["a", None], object)
    with fails_with("INVALID", "object"):
        store.put("key", objects)
    with fails_with("INVALID", "object"):
        store.get_into("key", objects)


def test_a_pointer_must_lie_inside_a_registration(client: torte.Store) -> None:
    memory = np.frombuffer(DATA, np.uint8).copy()
    start = memory.ctypes.data
    with fails_with("INVALID", "regist"):
        client.put("key", torte.Pointer(start, 8))
    with client.register(memory[8:]) as registration:
        assert (registration.address, registration.length) == (start + 8, SIZE - 8)
        client.put("key", [torte.Pointer(start + 16, SIZE - 16), torte.Pointer(start + 8, 8)])
        assert client.get("key") == DATA[16:] + DATA[8:16]
        for address, length in [(start + 7, 8), (start + 8, SIZE - 7), (start + 16, -1), (0, 1)]:
            with fails_with("INVALID"):
                client.get_into("key", torte.Pointer(address, length))
        client.get_into("key", torte.Pointer(start + SIZE - 4, 4))
        assert bytes(memory) == DATA[:-4] + DATA[16:20]
    with fails_with("INVALID", "regist"):
        client.put("key", torte.Pointer(start + 8, 8))


def test_a_closed_registration_serves_only_the_tasks_under_way(
    store: torte.Store, cluster: Cluster
) -> None:
    memory = bytearray(DATA)
    with cluster.master.frozen():
        with store.register(memory) as registration:
            pointer = torte.Pointer(registration.address, SIZE)
            task = store.async_put("key", pointer)
            with pytest.raises(torte.TorteError) as kept:
                store.put("key", [pointer, torte.Pointer(pointer.address + 1, SIZE)])
        assert store.query_task(store.async_put("other", pointer)).state == "INVALID"
    assert store.wait_task(task).state == "COMPLETE"
    assert store.get("key") == DATA
    # An error that is still held does not hold the memory.
    memory.clear()
    assert kept.value.code == "INVALID"


def test_read_only_memory_cannot_be_registered_for_a_pointer_to_fill() -> None:
    with fails_with("INVALID", "writable"):
        torte.register(frozen_array())
    pages = np.frombuffer(mmap.mmap(-1, SIZE, prot=mmap.PROT_READ), np.uint8)
    with fails_with("INVALID", "writable"):
        torte.register(torte.Pointer(pages.ctypes.data, SIZE))


def test_large_transfers_allocate_nothing_of_their_size(client: torte.Store) -> None:
    source, destination = DATA * 16, np.zeros(SIZE * 4, np.float32)
    tracemalloc.start()
    try:
        client.put("key", source)
        client.get_into("key", destination)
        client.batch_put(["key"], [[destination]])
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < MIB
    assert client.get("key") == source


def test_a_task_uses_the_memory_itself_and_holds_it_until_it_ends(
    client: torte.Store, cluster: Cluster
) -> None:
    resizable, dropped = bytearray(SIZE), np.frombuffer(DATA, np.uint8).copy()
    alive = weakref.ref(dropped)
    with cluster.master.frozen():
        task = client.async_put("key", [resizable, dropped])
        del dropped
        gc.collect()
        assert alive() is not None
        with pytest.raises(BufferError):
            resizable.clear()
        resizable[:] = DATA
    assert client.wait_task(task).state == "COMPLETE"
    assert client.get("key") == DATA * 2
    resizable.clear()
    until(lambda: alive() is None)


def test_memory_is_free_to_close_once_a_call_returns(client: torte.Store) -> None:
    with mmap.mmap(-1, SIZE) as memory:
        client.put("key", memory)
    with mmap.mmap(-1, SIZE) as memory:
        client.batch_get_into(["key"], [memory])
    with mmap.mmap(-1, SIZE) as memory, fails_with("CONFLICT"):
        client.put("key", memory, if_version=0)


def test_a_task_that_nobody_asks_about_gives_its_memory_back(store: torte.Store) -> None:
    memory = bytearray(DATA)
    store.async_put("key", memory)
    store.sync()
    memory.clear()
    assert store.get("key") == DATA
