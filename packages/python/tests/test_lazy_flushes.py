"""What the shared scenarios do not ask: the statuses of lazy tasks that nobody has waited for."""

from collections.abc import Callable

from testing.cluster import Cluster
from testing.until import until

import torte


def test_each_status_follows_the_flush_of_its_version_or_a_later_one(
    start_cluster: Callable[..., Cluster],
) -> None:
    cluster = start_cluster(master_flags=["--backing", "backing", "--lazy-delay", "1h"])
    with torte.connect(cluster.address) as store:
        tasks = [store.async_put(key, b"value", flush="lazy") for key in "aaab"]
        store.sync()
        assert [store.query_task(task).flushed for task in tasks] == [False] * 4
        tasks.append(store.async_put("c", b"value", flush="lazy"))
        store.sync(flush=True)
        until(lambda: all(store.query_task(task).flushed for task in tasks))
        # Closing does not wait for a flush.
        assert not store.wait_task(store.async_put("d", b"value", flush="lazy")).flushed
