"""Both back ends go through each failure together, so that they share its cluster."""

import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
from testing.cluster import free_address
from testing.proxy import Proxy
from testing.sglang_pools import host_pool, pages_of, slots
from testing.until import until

import torte

# If each of the calls in `assert_all_miss` waited this long, they would outlast the test's wait.
TIMEOUTS = {"timeout_ms": 1_000, "lookup_timeout_ms": 1_000}
WAIT_SECONDS = 30


class Engines:
    def __init__(self, attach, worker, options):
        self.pool = host_pool()
        self.sglang = attach(self.pool, options)
        self.lmcache = worker(options)
        self._chunks = {}

    def put(self, name):
        """Whether SGLang's succeeded. LMCache is never told."""
        self._chunks[name] = self.lmcache.put(self.lmcache.keys(name))
        return self.sglang.batch_set_v1([str(name)], slots(1)) == [True]

    def exists(self, name):
        return self.sglang.exists(str(name)), self.lmcache.remote.contains(*self.lmcache.keys(name))

    def get(self, name):
        """Whether each got what it put."""
        self.pool.set_from_flat_data_page(0, self.pool.get_dummy_flat_data_page())
        [hit] = self.sglang.batch_get_v1([str(name)], slots(0))
        assert not hit or pages_of(self.pool, 0) == pages_of(self.pool, 1)
        chunks = self.lmcache.get(self.lmcache.keys(name))
        assert chunks in ([None], self._chunks.get(name))
        return hit, chunks != [None]

    def assert_all_miss(self, name):
        for _ in range(50):
            assert self.exists(name) == self.get(name) == (False, False)
            assert not self.put(name + 100)
        assert self.sglang.get(str(name)) is None
        assert not self.sglang.set("generic", self.pool.get_data_page(0))
        assert self.lmcache.allocations() == 0

    def await_recovery(self, name):
        until(lambda: self.put(name) and self.exists(name) == self.get(name) == (True, True))


def in_time(call, *arguments):
    threads = ThreadPoolExecutor(1)
    try:
        return threads.submit(call, *arguments).result(WAIT_SECONDS)
    finally:
        threads.shutdown(wait=False)


def warnings(caplog):
    ours = [record for record in caplog.records if record.name == "torte.backends"]
    return [record.getMessage() for record in ours if record.levelno == logging.WARNING]


@pytest.fixture
def engines(start_cluster, attach, worker):
    """Naming `start_cluster` first has the engines close before their clusters end."""
    return lambda cluster, **options: Engines(attach, worker, {"master": cluster.address} | options)


def test_the_store_may_be_absent_at_start_go_away_and_come_back(start_cluster, engines, caplog):
    cluster = start_cluster()
    cluster.kill()
    both = engines(cluster, **TIMEOUTS)
    in_time(both.assert_all_miss, 1)
    assert len(warnings(caplog)) == 2
    assert all("UNAVAILABLE" in line and cluster.address in line for line in warnings(caplog))

    cluster.restart()
    both.await_recovery(1)

    cluster.kill()
    in_time(both.assert_all_miss, 1)
    both.sglang.clear()
    assert "could not clear" in caplog.text

    cluster.restart()
    both.await_recovery(2)


def test_a_frozen_master_is_waited_for_only_until_it_is_found_silent(
    start_cluster, engines, caplog
):
    cluster = start_cluster()
    both = engines(cluster, **TIMEOUTS)
    both.await_recovery(0)
    # It is not read yet, since a cached plan would serve it without the Master.
    assert both.put(1)
    cluster.master.freeze()
    in_time(both.assert_all_miss, 1)
    assert any("TIMEOUT" in line for line in warnings(caplog))
    cluster.master.resume()
    until(lambda: both.get(1) == (True, True))


def test_a_lost_provider_is_a_miss_and_a_full_pool_still_reads(start_cluster, engines, caplog):
    cluster = start_cluster(memory="16MiB")
    both = engines(cluster, transports=["tcp"])
    both.await_recovery(1)
    cluster.providers[0].kill()
    assert both.get(1) == (False, False)
    cluster.providers[0].start()
    both.await_recovery(2)

    with torte.connect(cluster.address) as filler:
        keys = [f"filler/{n}" for n in range(1_100)]
        filler.batch_put(keys, [bytes(16_000)] * len(keys), return_errors=True)
    names = iter(range(3, 2_000))
    until(lambda: not both.put(next(names)))
    assert not both.put(0)
    assert both.exists(0) == (False, False)
    assert both.get(2) == (True, True)
    assert sum("FULL" in line for line in warnings(caplog)) == 2


@pytest.fixture
def proxy():
    made = Proxy()
    made.target = free_address()
    yield made
    made.close()


@pytest.mark.parametrize("master_flags", [["--evict", "lru"], []], ids=["cache", "store"])
@pytest.mark.parametrize("fault", ["killed", "frozen", "cut off"])
def test_one_providers_failure_costs_only_its_own_pages(
    start_cluster, engines, proxy, master_flags, fault
):
    cluster = start_cluster(providers=0, master_flags=master_flags)
    victim = cluster.add_provider("--data-listen", proxy.target, "--data-advertise", proxy.address)
    both = engines(cluster, transports=["tcp"], timeout_ms=2_000)
    both.await_recovery(1)
    # The emptier provider gets the next pages.
    cluster.add_provider(memory="256MiB")
    with torte.connect(cluster.address) as witness:
        first = {entry.key for entry in witness.list()}

        def lands_on_healthy(name):
            before = {entry.key for entry in witness.list()}
            assert both.put(name)
            added = {entry.key for entry in witness.list()} - before
            return all(witness.stat(key).providers == ["provider-2"] for key in added) and name

        assert [witness.stat(key).providers for key in first] == [["provider-1"]] * 2
        names = iter(range(2, 1_000))
        healthy = until(lambda: lands_on_healthy(next(names)))

    {"killed": victim.kill, "frozen": victim.freeze, "cut off": proxy.cut}[fault]()
    assert both.get(1) == (False, False)
    assert both.exists(healthy) == both.get(healthy) == (True, True)
    assert both.sglang.batch_get_v1(["1", str(healthy)], slots(0, 2)) == [False, True]
    for name in range(1_000, 1_008):
        assert both.put(name)
        assert both.exists(name) == both.get(name) == (True, True)
    if master_flags:
        until(lambda: both.exists(1) == (False, False))

    if fault != "killed":
        victim.resume()
        proxy.mend()
        until(lambda: both.get(1) == (True, True))
