"""Calls that a signal cuts short, and reads that are tried again."""

import _thread
import signal
import threading
import tracemalloc
from collections.abc import Callable

import pytest
from testing.cluster import Cluster
from testing.errors import fails_with

import torte

MIB = 1 << 20


def test_a_torte_error_from_a_signal_handler_cancels_the_call(
    store: torte.Store, cluster: Cluster
) -> None:
    def handler(*_: object) -> None:
        raise torte.TorteError("TIMEOUT", "the application's own deadline")

    store.put("key", b"value")
    into = bytearray(5)
    alarm = threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1))
    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with cluster.master.frozen(), fails_with("TIMEOUT", "own deadline"):
            alarm.start()
            store.get_into("key", into)
    finally:
        alarm.join()
        signal.signal(signal.SIGUSR1, previous)
    # A write waits for any read of its key that is still running.
    store.delete("key")
    assert into == bytes(5)


def test_the_attempts_of_a_get_share_one_buffer(start_cluster: Callable[..., Cluster]) -> None:
    cluster = start_cluster()
    with torte.connect(cluster.address) as store:
        store.put("key", bytes(8 * MIB))
    with torte.connect(cluster.address, transports=["nvmeof"]) as store:
        tracemalloc.start()
        try:
            with fails_with("TIMEOUT", "allow more transports"):
                store.get("key", timeout_ms=1000)
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak_bytes < 16 * MIB


def test_an_interrupt_that_wakes_no_thread_still_ends_the_call(
    store: torte.Store, cluster: Cluster
) -> None:
    # As with a signal that comes while the caller is running, or is given to another thread.
    alarm = threading.Timer(0.1, _thread.interrupt_main)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with cluster.master.frozen(), pytest.raises(KeyboardInterrupt):
            alarm.start()
            store.put("key", b"value", timeout_ms=2**31 - 1)
    finally:
        alarm.join()
        signal.signal(signal.SIGINT, previous)
