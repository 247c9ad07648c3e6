"""Fixtures that start real clusters. They need the CLI that `npm run build` makes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

import pytest
from testing.cluster import Cluster

import torte


@pytest.fixture
def start_cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Cluster]]:
    """Starts clusters for this test alone, whose servers it may stop, kill, freeze and restart."""
    with ExitStack() as started:

        def start(
            *, providers: int = 1, memory: str = "64MiB", master_flags: Sequence[str] = ()
        ) -> Cluster:
            cluster = Cluster(tmp_path_factory.mktemp("cluster"), *master_flags)
            started.callback(cluster.kill)
            for _ in range(providers):
                cluster.add_provider(memory=memory)
            return cluster

        yield start


@pytest.fixture(scope="session")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    """One provider of 256 MiB, shared by all the tests. Each must leave its servers running."""
    shared = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        shared.add_provider(memory="256MiB")
        yield shared
    finally:
        shared.kill()


@pytest.fixture
def store(cluster: Cluster) -> Iterator[torte.Store]:
    """A client of the shared cluster, which is emptied afterwards."""
    with torte.connect(cluster.address) as client:
        yield client
    with torte.connect(cluster.address) as cleaner:
        cleaner.batch_delete([entry.key for entry in cleaner.list()])
