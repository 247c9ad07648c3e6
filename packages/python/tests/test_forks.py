"""A Store on both sides of a fork. Each test is a program of its own."""

import os
import signal
from collections.abc import Callable

import pytest
from testing.cluster import Cluster
from testing.program import run_program
from testing.until import until

import torte

pytestmark = pytest.mark.usefixtures("store")


@pytest.mark.parametrize("transport", ["shm", "tcp"])
@pytest.mark.parametrize("leave", ["sys.exit()", "os._exit(0)", "store.close(); sys.exit()"])
def test_a_child_uses_the_store_and_does_its_parent_no_harm(
    cluster: Cluster, transport: str, leave: str
) -> None:
    source = f"""
        import asyncio
        with torte.connect(transports=[{transport!r}]) as store:
            asyncio.run(store.aio.put('key', b'parent'))
            task = store.async_put('large', bytes(1 << 20))
            store.wait_task(task)
            if os.fork() == 0:
                assert store.get('key') == b'parent'
                own = store.async_put('key', b'child')
                assert own != task and store.wait_task(own).state == 'COMPLETE'
                assert asyncio.run(store.aio.get('key')) == b'child'
                assert store.bytes_by_transport()[{transport!r}] == 16
                try:
                    store.query_task(task)
                except torte.TorteError as error:
                    print(error.code, flush=True)
                {leave}
            print(os.wait()[1], store.connected, store.query_task(task).state)
            store.sync()
            print(store.get('key').decode(), len(store.get('large')))
        """
    assert run_program(cluster, source) == "NOT_FOUND\n0 True COMPLETE\nchild 1048576\n"


def test_a_store_that_was_closed_stays_closed(cluster: Cluster) -> None:
    source = """
        with torte.connect() as store:
            pass
        if os.fork() == 0:
            try:
                store.get('key')
            except torte.TorteError as error:
                print(error.code, store.connected)
        else:
            os.wait()
        """
    assert run_program(cluster, source) == "UNAVAILABLE False\n"


def test_workers_of_multiprocessing_finish_their_tasks_as_they_end(cluster: Cluster) -> None:
    source = """
        import multiprocessing
        store = torte.connect()
        store.put('seed', b'ab')
        def work(n):
            store.async_put(f'made/{n}', store.get('seed') * (n << 19))
        workers = [multiprocessing.get_context('fork').Process(target=work, args=(n,))
                   for n in (1, 2, 3)]
        [worker.start() for worker in workers]
        [worker.join() for worker in workers]
        print(sorted(entry.size >> 20 for entry in store.list('made/')))
        """
    assert run_program(cluster, source) == "[1, 2, 3]\n"


def test_a_child_has_its_own_copy_of_registered_memory(cluster: Cluster) -> None:
    source = """
        store = torte.connect()
        allocated, own = torte.alloc(4 << 20), bytearray(b'own')
        allocated[:5] = b'first'
        registration = torte.register(own)
        pointer = torte.Pointer(registration.address, 3)
        if os.fork() == 0:
            store.put('key', [allocated[:5], pointer])
            store.get_into('key', [pointer, allocated])
            store.put('key', [own, allocated[:5], torte.alloc(1)])
            registration.close()
            del allocated
            sys.exit()
        print(os.wait()[1], store.get('key'), bytes(allocated[:5]), own)
        """
    expected = r"0 bytearray(b'firstown\x00') b'first' bytearray(b'own')"
    assert run_program(cluster, source).strip() == expected


def test_a_fork_among_busy_threads_takes_no_socket_segment_or_lock(cluster: Cluster) -> None:
    source = """
        def held():
            fds = [f'/proc/self/fd/{fd}' for fd in os.listdir('/proc/self/fd') if int(fd) > 2]
            names = [os.readlink(fd) for fd in fds if os.path.lexists(fd)]
            names += open('/proc/self/maps').readlines()
            return [name for name in names if 'socket:' in name or 'torte-segment' in name]

        def work(transport):
            while not done:
                with torte.connect(transports=[transport]) as own:
                    own.put(transport, torte.alloc(200_000))
                store.wait_task(store.async_put(transport, bytes(200_000)))
                assert store.get(transport) == bytes(200_000)

        store, done = torte.connect(), False
        store.put('key', bytes(200_000))
        assert held()
        threads = [threading.Thread(target=work, args=(name,)) for name in ('shm', 'tcp')]
        [thread.start() for thread in threads]
        for n in range(30):
            if os.fork() == 0:
                assert held() == []
                store.wait_task(store.async_put('key', torte.alloc(n + 1)))
                sys.exit(len(store.get('key')))
            assert os.waitstatus_to_exitcode(os.wait()[1]) == n + 1
        done = True
        [thread.join() for thread in threads]
        """
    run_program(cluster, source)


def test_a_child_that_outlives_its_parent_does_not_hide_the_death(
    start_cluster: Callable[..., Cluster],
) -> None:
    cluster = start_cluster()
    source = """
        import signal
        store = torte.connect()
        # Puts in a row are granted space ahead, which only the writer's fencing frees.
        for n in range(20):
            store.put('key', bytes(1 << 20))
        store.delete('key')
        if child := os.fork():
            print(child, flush=True)
            os._exit(0)
        os.close(1)
        os.close(2)
        signal.alarm(90)
        signal.pause()
        """
    child = int(run_program(cluster, source))
    try:
        with torte.connect(cluster.address) as store:

            def is_forgotten() -> bool:
                status = store.status()
                used = status.providers[0].segments[0].used
                return (status.clients, status.quarantined_bytes, used) == (1, 0, 0)

            until(is_forgotten)
    finally:
        os.kill(child, signal.SIGKILL)
