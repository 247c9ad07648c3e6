"""What the shared scenarios cannot show: a batch whose keys take different paths."""

from contextlib import closing

from testing.cluster import free_address
from testing.proxy import Proxy

import torte


def test_a_batch_goes_round_a_path_that_stops_moving(start_cluster):
    cluster = start_cluster(memory="128MiB")
    options = {"transports": ["tcp"], "stall_ms": 600_000}
    keys = [f"key/{n}" for n in range(32)]
    values = [bytes([n]) * 2**20 for n in range(32)]
    with closing(Proxy()) as proxy:
        proxy.target = free_address()
        flags = ("--data-listen", proxy.target, "--data-advertise", proxy.address)
        cluster.add_provider(*flags, memory="128MiB")
        with torte.connect(cluster.address, **options) as reader:
            reader.batch_put(keys, values, dram_replicas=2)
            proxy.cut()
            assert reader.batch_get(keys) == values
        new_keys = [f"new/{key}" for key in keys]
        with torte.connect(cluster.address, **options) as writer:
            writer.batch_put(new_keys, values)
            assert all(writer.stat(key).providers == ["provider-1"] for key in new_keys)
            assert writer.batch_get(new_keys) == values
