"""GPU memory, on the stand-in for NVIDIA's driver. None of this has run on a GPU."""

import pytest
from testing.cluster import Cluster
from testing.program import run_on_stand_in_gpu

pytestmark = pytest.mark.usefixtures("store")

START = """
        import asyncio, random, time
        from testing.cuda import Array, Memory, new_stream, pending_copy
        from testing.errors import fails_with
        DATA = random.Random(1).randbytes(1 << 20)
        def raw(memory, stream=None):
            return torte.DeviceBuffer(memory.device, memory.address, memory.length, stream)
"""


@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_every_call_takes_gpu_memory(cluster: Cluster, transport: str) -> None:
    source = f"""
        store = torte.connect(transports=[{transport!r}])
        ways = [
            (store.put, store.get_into),
            (lambda k, b: store.batch_put([k], [b]), lambda k, b: store.batch_get_into([k], [b])),
            (lambda *a: store.wait_task(store.async_put(*a)),
             lambda *a: store.wait_task(store.async_get(*a))),
            (lambda *a: asyncio.run(store.aio.put(*a)),
             lambda *a: asyncio.run(store.aio.get_into(*a))),
        ]
        for put, get in ways:
            for kind in (raw, Array):
                filled = Memory(1, bytes(len(DATA)))
                put('key', kind(Memory(0, DATA)))
                get('key', kind(filled))
                assert filled.read() == store.get('key') == DATA
                store.delete('key')

        page = b''.join(DATA[at:at + 4096] for at in range(0, 8 << 16, 1 << 16))
        for view in [
            lambda memory: torte.Strided(raw(memory), 0, 4096, 8, 1 << 16),
            lambda memory: Array(memory, shape=(8, 2048), strides=(1 << 16, 2), typestr='<f2'),
        ]:
            filled = Memory(1, bytes(len(DATA)))
            store.put('page', view(Memory(1, DATA)))
            assert store.get('page') == page
            store.get_into('page', view(filled))
            assert filled.read()[1 << 16:2 << 16] == page[4096:8192] + bytes((1 << 16) - 4096)
        """
    run_on_stand_in_gpu(cluster, START + source)


def test_a_call_comes_after_the_work_on_its_producers_stream(cluster: Cluster) -> None:
    source = """
        store = torte.connect()
        def named(memory, stream):
            return Array(memory, stream=stream)
        def unnamed(memory, _):
            return Array(memory, version=2)
        for kind, stream in [(raw, new_stream(1)), (named, new_stream(1)), (unnamed, 0)]:
            memory = Memory(1, bytes(len(DATA)))
            with pending_copy(stream, memory, Memory(1, DATA)):
                task = store.async_put('key', kind(memory, stream))
                # Long enough for a put that did not wait to have read zeros.
                time.sleep(0.2)
            assert store.wait_task(task).state == 'COMPLETE'
            assert store.get('key') == DATA

            copy = Memory(1, bytes(len(DATA)))
            store.put('key', DATA[::-1])
            with pending_copy(stream, copy, memory):
                task = store.async_get('key', kind(memory, stream))
                time.sleep(0.2)
            assert store.wait_task(task).state == 'COMPLETE'
            assert (copy.read(), memory.read()) == (DATA, DATA[::-1])
        """
    run_on_stand_in_gpu(cluster, START + source)


def test_bad_gpu_memory_is_named(cluster: Cluster) -> None:
    source = """
        store, memory = torte.connect(), Memory(0, DATA)
        store.put('key', DATA + DATA)
        host = torte.register(torte.alloc(4096))
        for buffer, message in [
            (raw(memory)._replace(device=1), 'is on GPU 0'),
            (raw(memory)._replace(device=2, stream=0), 'no GPU 2'),
            (raw(memory)._replace(length=len(DATA) + 1), 'allocation ends'),
            (raw(memory)._replace(address=-1), 'whole numbers'),
            (raw(memory, 'default'), 'stream'),
            (Array(memory, data=(host.address, False)), 'not GPU memory'),
            (Array(memory, read_only=True), 'read-only'),
            (Array(memory, shape=(4, 4), strides=(1, 4)), 'contiguous'),
            ([raw(memory), bytearray(1)], 'all on GPUs'),
        ]:
            with fails_with('INVALID', message):
                store.get_into('key', buffer)
        with fails_with('INVALID', 'no registering'):
            torte.register(Array(memory))
        assert memory.read() == DATA
        """
    run_on_stand_in_gpu(cluster, START + source)


def test_with_no_gpu_it_is_unsupported(cluster: Cluster) -> None:
    source = """
        with fails_with('UNSUPPORTED', 'CUDA_VISIBLE_DEVICES'):
            torte.connect().put('key', torte.DeviceBuffer(0, 1 << 40, 8))
        """
    run_on_stand_in_gpu(cluster, START + source, CUDA_VISIBLE_DEVICES="")
