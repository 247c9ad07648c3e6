"""`status`, on a cluster whose state is known."""

from collections.abc import Callable

from testing.cluster import Cluster
from testing.until import until

import torte

MIB = 1 << 20


def test_the_status_describes_providers_objects_and_clients(
    start_cluster: Callable[..., Cluster],
) -> None:
    cluster = start_cluster(providers=0)
    cluster.add_provider("--zone", "east", memory="32MiB")
    with torte.connect(cluster.address, transports=["tcp"], host="here") as store:
        store.put("key", bytes(MIB))
        store.batch_get(["key", "absent"])
        status = store.status()
        assert (status.leader, status.objects, status.clients) == (cluster.address, 1, 1)
        assert (status.cache.dram_hits, status.cache.misses, status.quarantine) == (1, 1, [])
        [provider] = status.providers
        assert (provider.name, provider.zone, provider.state) == ("provider-1", "east", "alive")
        [segment] = provider.segments
        assert (segment.tier, segment.size, segment.used >= MIB) == ("dram", 32 * MIB, True)

        def moved() -> list[tuple[str, dict[str, int]]]:
            return [(each.host, each.bytes_by_transport) for each in store.status().transports]

        until(lambda: moved() == [("here", {"tcp": 2 * MIB})])
