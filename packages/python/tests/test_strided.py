"""Memory with gaps: Strided, and views of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
from testing.cluster import Cluster
from testing.errors import fails_with

import torte

# Keys and values, layers, pages, and a page's elements.
SHAPE = (2, 6, 5, 2048)
PAGE_BYTES = 4096

VIEWS: dict[str, Callable[[Any], Any]] = {
    "a page of each layer": lambda kv: kv[0][:, 3],
    "of keys and values": lambda kv: kv[:, :, 3],
    "two pages": lambda kv: kv[:, :, 1:3],
    "parts of some": lambda kv: kv[:, 1:4, ::2, 5:100],
    "layers first": lambda kv: kv.swapaxes(0, 1)[:, :, 2],
    "none": lambda kv: kv[:, :0, 1],
}


class OnlyDlpack:
    def __init__(self, array: Any) -> None:
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def random_cache() -> Any:
    return np.random.default_rng(1).integers(1, 2**16, SHAPE, np.uint16)


@pytest.mark.parametrize("transport", ["shm", "tcp"])
@pytest.mark.parametrize("wrap", [lambda view: view, OnlyDlpack], ids=["buffer", "DLPack"])
def test_a_view_is_gathered_and_scattered_in_its_own_order(
    store: torte.Store, cluster: Cluster, transport: str, wrap: Callable[[Any], Any]
) -> None:
    with torte.connect(cluster.address, transports=[transport]) as client:
        for name, view in VIEWS.items():
            source, filled, expected = random_cache(), *np.zeros((2, *SHAPE), np.uint16)
            client.put(name, wrap(view(source)))
            assert client.get(name) == view(source).tobytes(), name
            client.get_into(name, wrap(view(filled)))
            view(expected)[...] = view(source)
            assert np.array_equal(filled, expected), name


def test_a_strided_names_a_page_across_layers_of_any_buffer(store: torte.Store) -> None:
    def page(memory: object, number: int) -> torte.Strided:
        return torte.Strided(memory, number * PAGE_BYTES, PAGE_BYTES, 12, 5 * PAGE_BYTES)

    source, filled = random_cache(), np.zeros(SHAPE, np.uint16)
    keys = [f"page/{n}" for n in range(5)]
    store.batch_put(keys, [page(source, n) for n in range(5)])
    assert store.batch_get(keys) == [source[:, :, n].tobytes() for n in range(5)]
    with torte.register(filled) as registration:
        pointer = torte.Pointer(registration.address, registration.length)
        store.batch_get_into(keys, [page(pointer, 4 - n) for n in range(5)])
    assert np.array_equal(filled, source[:, :, ::-1])

    store.put(
        "mixed", [b"<", torte.Strided(b"abcdefgh", 1, 2, 2, 5), torte.Strided(b"", 0, 9, 0, 9)]
    )
    assert store.get("mixed") == b"<bcgh"


@pytest.mark.parametrize(
    ("memory", "message"),
    [
        (torte.Strided(bytearray(8), 2, 2, 2, 5), "outside"),
        (torte.Strided(bytearray(8), 0, 1, 2**62 + 1, 4), "outside"),
        (torte.Strided(bytearray(8), 0, 3, 2, 2), "overlap"),
        (torte.Strided(bytearray(8), -1, 1, 1, 1), "whole numbers"),
        (torte.Strided(bytearray(8), 0, 1.0, 1, 1), "whole numbers"),
        (torte.Strided(np.zeros((4, 4))[:, :2], 0, 1, 1, 1), "contiguous"),
        (torte.Strided(torte.Strided(bytearray(8), 0, 8, 1, 8), 0, 1, 1, 1), "contiguous"),
        (torte.Strided(torte.Pointer(4096, 8), 0, 1, 1, 1), "regist"),
        (np.zeros((4, 4))[::-1], "contiguous"),
    ],
)
def test_gaps_that_make_no_sense_are_refused(
    store: torte.Store, memory: object, message: str
) -> None:
    with fails_with("INVALID", message):
        store.put("key", memory)
    with fails_with("INVALID", message):
        store.get_into("key", memory)


def test_read_only_memory_with_gaps_is_never_filled(store: torte.Store) -> None:
    frozen = random_cache()
    frozen.flags.writeable = False
    for memory in [torte.Strided(b"abcd", 0, 1, 2, 2), frozen[:, 1], OnlyDlpack(frozen[:, 1])]:
        store.put("key", memory)
        with fails_with("INVALID", "read-only|writable"):
            store.get_into("key", memory)
