"""These tests import the real SGLang and LMCache, which must stay off the network."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest
from testing.cluster import Cluster

import torte

os.environ.update(DO_NOT_TRACK="1", HF_HUB_OFFLINE="1", LMCACHE_TRACK_USAGE="false")

# So that a busy machine turns no hit into a miss.
PATIENT = {"timeout_ms": 30_000, "lookup_timeout_ms": 30_000}


@pytest.fixture
def sglang_context() -> Iterator[None]:
    """The settings that a server of one rank publishes, and that some of SGLang's classes read."""
    from sglang.srt.runtime_context import get_context, get_parallel

    ranks = {"tp_rank": 0, "tp_size": 1, "pp_rank": 0, "pp_size": 1, "attn_dcp_rank": 0}
    with get_context().override_server_args(), get_parallel().override(**ranks):
        yield


@pytest.fixture
def attach(cluster: Cluster, store: torte.Store) -> Iterator[Callable[..., Any]]:
    """Loads SGLang's back end for a pool, on the shared cluster unless `options` name another."""
    from testing.sglang_pools import extra_config, load_backend

    with ExitStack() as loaded:

        def load(pool: Any, options: dict[str, Any] | None = None, **ranks: Any) -> Any:
            extra = extra_config(cluster.address, **PATIENT) | (options or {})
            backend = load_backend(extra, pool, **ranks)
            loaded.callback(backend.close)
            if pool is not None:
                backend.register_mem_pool_host(pool)
            return backend

        yield load


@pytest.fixture
def worker(cluster: Cluster, store: torte.Store) -> Iterator[Callable[..., Any]]:
    """Starts LMCache's back ends, on the shared cluster unless `options` name another."""
    from testing.lmcache_worker import Worker

    with ExitStack() as started:

        def start(options: dict[str, Any] | None = None, **changes: Any) -> Worker:
            made = Worker({"master": cluster.address} | PATIENT | (options or {}), **changes)
            started.callback(made.close)
            return made

        yield start
