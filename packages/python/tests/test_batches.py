"""The batch forms: each item fares as it would alone, and in the order given."""

from collections.abc import Callable

import pytest
from testing.cluster import Cluster
from testing.errors import fails_with

import torte

MIB = 1 << 20
MAX_BATCH_KEYS = 65_536


def codes(results: list) -> list:
    return [each.code if isinstance(each, torte.TorteError) else "ok" for each in results]


def test_results_are_in_the_order_of_the_keys(store: torte.Store) -> None:
    large = bytes(range(256)) * 9000
    versions = store.batch_put(["large", "empty", "parts"], [large, b"", [b"ab", b"cd"]])
    keys = ["parts", "absent", "empty", "large"]
    assert store.batch_get(keys) == [b"abcd", None, b"", large]

    head, tail, untouched, short = bytearray(1), bytearray(b"-----"), bytearray(b"-"), bytearray(3)
    assert store.batch_get_into(keys, [[head, tail], untouched, untouched, short]) == [
        torte.Read(versions[2], 4, 4),
        None,
        torte.Read(versions[1], 0, 0),
        torte.Read(versions[0], len(large), 3),
    ]
    assert (head, tail, untouched, short) == (b"a", b"bcd--", b"-", b"\0\1\2")
    assert store.batch_delete(keys) == [True, False, True, True]


def test_an_empty_batch_gives_an_empty_list(store: torte.Store) -> None:
    assert store.batch_put([], []) == store.batch_get([]) == []
    assert store.batch_get_into([], []) == store.batch_delete([]) == []


def test_options_apply_to_every_item(store: torte.Store) -> None:
    store.batch_put(["a", "b"], [b"0123", b"4567"], evictable=False)
    assert [stat and stat.evictable for stat in map(store.stat, "ab")] == [False, False]
    assert store.batch_get(["a", "b"], offset=1, length=2) == [b"12", b"56"]


def test_a_key_given_twice_is_taken_in_order(store: torte.Store) -> None:
    versions = store.batch_put(["key", "other", "key", "key"], [bytes(4 * MIB), b"o", b"2", b""])
    assert versions[0] < versions[2] < versions[3]
    assert store.batch_get(["key", "other", "key"]) == [b"", b"o", b""]
    assert store.batch_delete(["key", "key"]) == [True, False]
    once = store.batch_put(["key", "key"], [bytes(MIB), b"2"], if_version=0, return_errors=True)
    assert codes(once) == ["ok", "CONFLICT"]


def test_an_item_that_fails_stops_no_other(start_cluster: Callable[..., Cluster]) -> None:
    with torte.connect(start_cluster(memory="8MiB").address) as store:
        store.put("taken", b"old")
        keys, values = ["a", "taken", "huge", "b"], [b"a", b"new", bytes(9 * MIB), b"bbb"]
        results = store.batch_put(keys, values, if_version=0, return_errors=True)
        assert codes(results) == ["ok", "CONFLICT", "FULL", "ok"]
        store.batch_delete(["a", "b"])
        with fails_with("CONFLICT"):
            store.batch_put(keys, values, if_version=0)
        assert store.batch_get(keys) == [b"a", b"old", None, b"bbb"]

        reads = store.batch_get(["a", "b"], offset=2, return_errors=True)
        assert (codes(reads), reads[1]) == (["INVALID", "ok"], b"b")


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        (["good", ""], [b"1", b"2"]),
        (["good", b"bytes"], [b"1", b"2"]),
        (["good", "text"], [b"1", "2"]),
        (["good", "alone"], [b"1"]),
        (["good"], [b"1", b"2"]),
        ("ab", [b"1", b"2"]),
        ([f"{n}" for n in range(MAX_BATCH_KEYS + 1)], [b""] * (MAX_BATCH_KEYS + 1)),
    ],
    ids=["empty key", "bytes key", "str value", "too few", "too many", "str keys", "too long"],
)
def test_a_malformed_batch_does_nothing(store: torte.Store, keys: list, values: list) -> None:
    with fails_with("INVALID"):
        store.batch_put(keys, values, return_errors=True)
    assert list(store.list()) == []


@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_a_batch_may_be_larger_than_a_message(
    store: torte.Store, cluster: Cluster, transport: str
) -> None:
    keys = [f"key/{n}" for n in range(5000)]
    values = [key.encode() for key in keys]
    with torte.connect(cluster.address, transports=[transport]) as client:
        assert len(set(client.batch_put(keys, values))) == len(keys)
        assert client.batch_get(keys) == values
        buffers = [bytearray(len(value)) for value in values]
        client.batch_get_into(keys, buffers)
        assert buffers == values
        assert client.batch_delete(keys) == [True] * len(keys)


def test_every_item_times_out_while_the_master_is_silent(
    store: torte.Store, cluster: Cluster
) -> None:
    with cluster.master.frozen():
        results = store.batch_put(["a", "b"], [b"1", b"2"], timeout_ms=50, return_errors=True)
    assert codes(results) == ["TIMEOUT", "TIMEOUT"]
    assert store.exists(["a", "b"]) == [False, False]
