"""Plays an application that owns GPU memory, through whichever libcuda.so.1 the loader finds."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_size_t, c_uint64, c_void_p

driver = ctypes.CDLL("libcuda.so.1")
_HostFunction = ctypes.CFUNCTYPE(None, c_void_p)


def call(device: int, name: str, *arguments: object) -> None:
    context = c_void_p()
    assert driver.cuInit(0) == driver.cuDevicePrimaryCtxRetain(byref(context), device) == 0
    assert driver.cuCtxPushCurrent_v2(context) == 0
    assert getattr(driver, name)(*arguments) == 0
    assert driver.cuCtxPopCurrent_v2(None) == 0


class Memory:
    def __init__(self, device: int, data: bytes) -> None:
        address = c_uint64()
        call(device, "cuMemAlloc_v2", byref(address), c_size_t(len(data)))
        call(device, "cuMemcpyHtoD_v2", address, data, c_size_t(len(data)))
        self.device, self.address, self.length = device, address.value, len(data)

    def read(self) -> bytes:
        data = ctypes.create_string_buffer(self.length)
        call(self.device, "cuMemcpyDtoH_v2", data, c_uint64(self.address), c_size_t(self.length))
        return data.raw


class Array:
    """Has only the CUDA array interface."""

    def __init__(self, memory: Memory, read_only: bool = False, **fields: object) -> None:
        own = {"shape": (memory.length,), "typestr": "|u1", "version": 3}
        self.__cuda_array_interface__ = {"data": (memory.address, read_only), **own, **fields}


def new_stream(device: int) -> int:
    stream = c_void_p()
    call(device, "cuStreamCreate", byref(stream), 1)
    assert stream.value
    return stream.value


@contextmanager
def pending_copy(stream: int, to: Memory, source: Memory) -> Iterator[None]:
    """Queues a copy, as a kernel's stand-in, which cannot run until the block has ended."""
    release = threading.Event()
    hold = _HostFunction(lambda _: release.wait(30) and None)
    _held.append(hold)
    call(to.device, "cuLaunchHostFunc", c_void_p(stream), hold, None)
    ends = c_uint64(to.address), c_uint64(source.address)
    call(to.device, "cuMemcpyDtoDAsync_v2", *ends, c_size_t(to.length), c_void_p(stream))
    try:
        yield
    finally:
        release.set()


# The driver calls these later.
_held: list[object] = []
