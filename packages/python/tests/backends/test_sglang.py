import pytest
import torch
from sglang.srt.runtime_context import get_context
from testing.sglang_pools import LAYERS, bytes_of, host_pool, pages_of, slots

import torte

KEYS = ["a", "b", "c"]
MLA_LAYOUTS = ["layer_first", "page_first", "page_first_direct"]
POOLS = [("mha", layout) for layout in [*MLA_LAYOUTS, "page_head"]]
POOLS += [("mla", layout) for layout in MLA_LAYOUTS]


@pytest.mark.parametrize(("kind", "layout"), POOLS)
def test_pages_move_in_place_between_pools_of_different_sizes(attach, store, kind, layout):
    source, target = host_pool(kind, layout), host_pool(kind, layout, ratio=3)
    writer, reader = attach(source), attach(target)
    written, expected = pages_of(source, 5, 0, 9), pages_of(target)
    expected[2], expected[40], expected[1] = written
    for pool in (source, target):
        pool.get_data_page = pool.set_from_flat_data_page = None  # The calls that would copy.

    assert reader.batch_exists(KEYS) == 0
    assert writer.batch_set_v1(KEYS, slots(5, 0, 9)) == [True] * 3
    assert reader.batch_exists(KEYS) == 3
    assert reader.batch_get_v1(KEYS, slots(2, 40, 1)) == [True] * 3

    del target.get_data_page
    assert pages_of(target) == expected
    assert [entry.size for entry in store.list()] == [len(written[0])] * 3


@pytest.mark.parametrize(("kind", "layout"), POOLS)
def test_generic_and_zero_copy_calls_read_each_others_pages(attach, kind, layout):
    pool = host_pool(kind, layout)
    backend = attach(pool)
    assert backend.batch_set_v1(["a"], slots(1)) == [True]
    assert backend.batch_set(["b"], [pool.get_data_page(2 * pool.page_size)])

    target = pool.get_dummy_flat_data_page()
    hit, miss = backend.batch_get(["a", "absent"], [target, pool.get_dummy_flat_data_page()])
    assert hit is target and miss is None
    assert [bytes_of(target), bytes_of(backend.get("b"))] == pages_of(pool, 1, 2)
    assert backend.batch_get_v1(["b"], slots(7)) == [True]
    assert pages_of(pool, 7) == pages_of(pool, 2)


def test_k_and_v_are_one_buffer_each_however_many_layers_they_cross(attach, monkeypatch):
    pool = host_pool("mha", "layer_first")
    backend = attach(pool)
    pool.get_page_buffer_meta = None
    given = []
    batch_put = torte.Store.batch_put

    def spy(store, keys, values, **options):
        given.extend(values)
        return batch_put(store, keys, values, **options)

    monkeypatch.setattr(torte.Store, "batch_put", spy)
    assert backend.batch_set_v1(["last"], slots(pool.page_num - 1)) == [True]
    assert [[buffer.count for buffer in page] for page in given] == [[LAYERS, LAYERS]]
    assert [bytes_of(backend.get("last"))] == pages_of(pool, pool.page_num - 1)


def test_a_page_may_begin_between_two_of_the_pools(attach):
    pool = host_pool("mha", "layer_first")
    backend = attach(pool)
    assert backend.batch_set_v1(["a"], slots(1) + 1) == [True]
    assert bytes_of(backend.get("a")) == bytes_of(pool.get_data_page(pool.page_size + 1))


def test_k_and_v_may_differ_in_width(attach):
    pool = host_pool(v_head_dim=8)
    backend = attach(pool)
    assert backend.batch_set_v1(["a"], slots(1)) == backend.batch_get_v1(["a"], slots(3)) == [True]
    for buffer in (pool.k_buffer, pool.v_buffer):
        assert bytes_of(buffer[slots(3)]) == bytes_of(buffer[slots(1)])


def test_single_calls_need_no_pool(attach):
    backend, value = attach(None), torch.arange(24.0).reshape(4, 6).T
    assert not backend.exists("a") and backend.get("a") is None
    assert backend.set("a", value) and backend.exists("a")
    assert torch.equal(backend.get("a", torch.empty(6, 4)), value)
    assert bytes_of(backend.get("a")) == bytes_of(value)


def test_only_leading_hits_count(attach):
    backend = attach(host_pool())
    backend.batch_set_v1(["a", "b", "d"], slots(0, 1, 3))
    assert backend.batch_exists(["a", "b", "c", "d"]) == 2
    assert backend.batch_exists(["c", "d"]) == backend.batch_exists([]) == 0
    assert backend.batch_get_v1(["a", "b", "c", "d"], slots(4, 5, 6, 7)) == [
        True,
        True,
        False,
        True,
    ]


def test_a_batch_may_be_longer_than_a_slice(attach):
    backend = attach(None)
    keys, values = [str(n) for n in range(4_100)], torch.arange(4_100).split(1)
    assert backend.batch_set(keys[-10:], values[-10:])
    found = backend.batch_get(keys, torch.zeros(4_100, dtype=torch.int64).split(1))
    assert [each if each is None else each.item() for each in found] == [
        *[None] * 4_090,
        *range(4_090, 4_100),
    ]


@pytest.mark.parametrize("change", [-1, 1])
def test_an_object_of_another_size_is_a_miss_until_it_is_replaced(attach, store, change):
    pool = host_pool()
    backend = attach(pool)
    backend.batch_set_v1(["a"], slots(0))
    [entry] = store.list()
    store.put(entry.key, bytes(entry.size + change))
    neighbours = pages_of(pool, 0, 2)
    assert backend.batch_get_v1(["a"], slots(1)) == [False]
    assert backend.get("a") is None
    assert pages_of(pool, 0, 2) == neighbours
    assert backend.batch_set_v1(["a"], slots(0)) == backend.batch_get_v1(["a"], slots(1)) == [True]


def test_whatever_changes_the_bytes_changes_the_keys(attach):
    ranks = [
        {},
        {"model_name": "org/other"},
        {"model_name": "org-model"},
        {"tp_size": 2},
        {"tp_size": 2, "tp_rank": 1},
        {"pp_size": 2},
        {"pp_size": 2, "pp_rank": 1},
        {"attn_cp_size": 2},
        {"attn_cp_size": 2, "attn_cp_rank": 1},
        {"options": {"namespace": "retrained"}},
    ]
    pools = [
        host_pool(layout="layer_first"),
        host_pool(dtype=torch.float16),
        host_pool(page_size=8),
        host_pool(head_num=4, head_dim=8),
    ]
    backends = [attach(host_pool(), **each) for each in ranks] + [attach(pool) for pool in pools]
    for name in ("fp8_e4m3", "fp8_e5m2"):
        with get_context().override_server_args(kv_cache_dtype=name):
            backends.append(attach(host_pool(dtype=torch.float8_e5m2)))
    for backend in backends:
        assert not backend.exists("a")
        assert backend.batch_set_v1(["a"], torch.arange(backend.mem_pool_host.page_size)) == [True]


def test_tensor_parallel_ranks_share_mla_pages(attach):
    source, target = host_pool("mla"), host_pool("mla")
    attach(source, tp_size=2).batch_set_v1(["a"], slots(1))
    assert attach(target, tp_size=4, tp_rank=3).batch_get_v1(["a"], slots(2)) == [True]
    assert pages_of(target, 2) == pages_of(source, 1)
    assert not attach(target, tp_size=2, pp_size=2, pp_rank=1).exists("a")


def test_clear_removes_only_its_own_scope(attach, store):
    backends = [attach(host_pool(), tp_size=2, tp_rank=rank) for rank in (0, 1)]
    backends.append(attach(host_pool(), tp_size=2, model_name="org/model-2"))
    for backend in backends:
        backend.batch_set_v1(KEYS, slots(0, 1, 2))
    store.put("checkpoint", b"kept")
    backends[0].clear()
    assert [backend.batch_exists(KEYS) for backend in backends] == [0, 3, 3]
    assert len(list(store.list())) == 7


def test_options_reach_the_client_and_the_puts(attach, store):
    options = {"ttl_ms": 600_000, "evictable": False, "transports": ["tcp"], "zone": None}
    attach(host_pool(), options).batch_set_v1(["a"], slots(0))
    [entry] = store.list()
    stat = store.stat(entry.key)
    assert stat.expires_at_ms and not stat.evictable
    assert attach(host_pool(), {"dram_replicas": 2}).batch_set_v1(["b"], slots(0)) == [False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mastr": "127.0.0.1:1"}, "no option 'mastr'.*master"),
        ({"master": "127.0.0.1:port"}, "127.0.0.1:port"),
        ({"transports": ["pigeon"]}, "pigeon"),
        ({"dram_replicas": "2"}, "dram_replicas must be a whole number"),
        ({"dram_replicas": 0}, "nothing would be kept"),
        ({"flush": "soon"}, "flush must be"),
        ({"ttl_ms": 0}, "ttl_ms must be"),
        ({"namespace": ""}, "namespace must be"),
    ],
)
def test_a_bad_option_stops_the_start(attach, options, message):
    with pytest.raises(torte.TorteError, match=message):
        attach(host_pool(), options)


def test_a_name_too_long_for_a_key_stops_the_start(attach):
    with pytest.raises(torte.TorteError, match="shorten"):
        attach(host_pool(), model_name="m" * 1_000)


def test_a_layout_without_pages_stops_the_start(attach):
    with pytest.raises(torte.TorteError, match=r"page_unified.*--hicache-mem-layout"):
        attach(host_pool(layout="page_unified"))


def test_bad_calls_are_misses_that_touch_nothing(attach):
    pool = host_pool()
    backend = attach(pool)
    backend.batch_set_v1(["a"], slots(0))
    before = pages_of(pool)
    assert backend.batch_get_v1(["a", "a"], slots(1)) == [False, False]
    assert backend.batch_get_v1(["a"], slots(pool.page_num)) == [False]
    assert attach(None).batch_get_v1(["a"], slots(1)) == [False]
    assert not backend.set("b") and not backend.exists("k" * 2_000)
    backend.close()
    assert backend.batch_get_v1(["a"], slots(1)) == [False]
    assert pages_of(pool) == before
