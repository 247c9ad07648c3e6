"""Space that a client asks for ahead of its puts harms neither it nor any other."""

from testing.errors import fails_with

import torte

MIB = 1 << 20


def put_many(store, prefix, count, value):
    for at in range(0, count, 2):
        store.batch_put([f"{prefix}{at}", f"{prefix}{at + 1}"], [value, value])


def fill(store, prefix, value):
    count = 0
    with fails_with("FULL"):
        while True:
            store.put(f"{prefix}{count}", value)
            count += 1
    return count


def test_another_client_can_fill_all_that_was_granted_ahead(start_cluster):
    cluster = start_cluster()
    value = bytes(MIB)
    with torte.connect(cluster.address) as first, torte.connect(cluster.address) as second:
        capacity = fill(second, "measure", value)
        second.batch_delete([entry.key for entry in second.list()])
        second.sync()
        put_many(first, "first", 32, value)
        assert fill(second, "second", value) == capacity - 32


def test_puts_go_on_when_the_provider_of_their_grants_dies(start_cluster):
    cluster = start_cluster(providers=2)
    value = bytes(range(256)) * 256
    with torte.connect(cluster.address, transports=["tcp"]) as store:
        put_many(store, "before", 64, value)
        cluster.providers[0].kill()
        put_many(store, "after", 64, value)
        assert store.batch_get([f"after{at}" for at in range(64)]) == [value] * 64
