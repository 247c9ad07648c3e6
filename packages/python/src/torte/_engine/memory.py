"""Memory that transfers move fastest, and the only memory that a raw pointer may name. It belongs
to the process, so it serves every Store and outlives them.
"""

import os
import sys
import weakref
from typing import NamedTuple

from ..errors import invalid
from .library import BYTES, CData, ffi, from_buffer, lib, new_error, raised


class Pointer(NamedTuple):
    """A raw range of this process's memory. As a buffer it must lie in registered memory."""

    address: int
    length: int


class Region:
    """Registered until the last reference to it goes, which may be a running transfer's."""

    def __init__(self, handle: CData, length: int, owner: object = None) -> None:
        self.start = int(ffi.cast("uintptr_t", lib.torte_address_of(handle)))
        self.end = self.start + length
        _regions[id(self)] = weakref.ref(self)
        weakref.finalize(self, _release, id(self), handle, os.getpid(), owner).atexit = False


_regions: dict[int, weakref.ref[Region]] = {}
_open: set["Registration"] = set()


def _release(identity: int, handle: CData, pid: int, _owner: object) -> None:
    _regions.pop(identity, None)
    # A forked child must leave its parent's NICs alone.
    if os.getpid() == pid:
        lib.torte_release(handle)


def region_around(pointer: Pointer) -> Region:
    address, length = _checked(pointer)
    for reference in _regions.copy().values():
        region = reference()
        if region and region.start <= address and address + length <= region.end:
            return region
        # The error's traceback would keep it registered.
        del region
    raise invalid(
        f"{length} bytes at {address:#x} are not inside registered memory: "
        "pass the whole of it to register() first"
    )


def _checked(pointer: Pointer) -> Pointer:
    if not all(isinstance(number, int) and 0 <= number < 2**63 for number in pointer):
        raise invalid(f"a Pointer's address and length must be whole numbers, not {pointer!r}")
    return pointer


def expose(buffer: object, writable: bool) -> tuple[CData, int, object]:
    """The address and length of a buffer or a tensor, and what keeps it where it is."""
    torch = sys.modules.get("torch")
    if torch and isinstance(buffer, torch.Tensor):
        if buffer.device.type != "cpu":
            raise invalid(f"the tensor is on {buffer.device}: pass a CPU tensor, such as t.cpu()")
        plain = buffer.layout == torch.strided and not (buffer.is_conj() or buffer.is_neg())
        if not (plain and buffer.is_contiguous()):
            raise invalid("the tensor is not contiguous: pass t.contiguous(), or a list of parts")
        length = buffer.numel() * buffer.element_size()
        return ffi.cast(BYTES, buffer.data_ptr()), length, buffer.untyped_storage()
    if getattr(getattr(buffer, "dtype", None), "hasobject", False):
        raise invalid("the array holds Python objects, not their bytes: use a numeric dtype")
    try:
        view = from_buffer(buffer, require_writable=writable)
    except (TypeError, ValueError, BufferError) as error:
        raise invalid(
            f"cannot {'read into' if writable else 'use'} a {type(buffer).__name__} ({error}): "
            f"pass a {'writable, ' if writable else ''}contiguous buffer, array or CPU tensor, "
            "a Pointer, or a list of them"
        ) from None
    return view, len(view), view


class Registration:
    """Holds the buffer until it is closed."""

    def __init__(self, region: Region) -> None:
        self.address = region.start
        self.length = region.end - region.start
        self._region: Region | None = region
        _open.add(self)

    def close(self) -> None:
        region, self._region = self._region, None
        if region:
            # Transfers under way keep it registered, but no new Pointer may name it.
            _regions.pop(id(region), None)
        _open.discard(self)

    def __enter__(self) -> "Registration":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def register(memory: object) -> Registration:
    """Makes a buffer, a CPU tensor or a Pointer's range as fast as `alloc`'s memory, and lets
    Pointers name parts of it. A Pointer's range must stay mapped until this is closed.
    """
    if isinstance(memory, Pointer):
        data, length, owner = ffi.cast(BYTES, _checked(memory).address), memory.length, None
    else:
        data, length, owner = expose(memory, writable=True)
    error = new_error()
    handle = lib.torte_register(data, length, error)
    if not handle:
        raise raised(error)
    return Registration(Region(handle, length, owner))


def alloc(size: int) -> memoryview:
    """Zeroed bytes in registered memory, which is freed with the last view of it."""
    if not isinstance(size, int) or not 0 <= size < 2**63:
        raise invalid(f"size must be a whole number of bytes, not {size!r}")
    if size == 0:
        return memoryview(bytearray())
    error = new_error()
    handle = lib.torte_allocate(size, error)
    if not handle:
        raise raised(error)
    held = [Region(handle, size)]
    data = ffi.gc(ffi.cast(BYTES, held[0].start), lambda _: held.clear())
    return memoryview(ffi.buffer(data, size))
