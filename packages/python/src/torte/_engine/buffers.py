"""The caller's buffers as the engine takes them. Nothing is copied: each is held in place, so that
it cannot be resized or freed, until its operation has ended.
"""

import ctypes
from contextlib import suppress
from typing import TypeAlias

from ..errors import invalid
from ..limits import MAX_BUFFERS_PER_TASK
from .library import BYTES, CData, cast, from_buffer, release
from .memory import Pointer, Region, expose, region_around

Buffers: TypeAlias = object
"""A contiguous buffer, NumPy array or CPU tensor, a Pointer, or a list or tuple of them."""

Span: TypeAlias = tuple[CData, int]

_PLAIN_TYPES = frozenset((bytes, bytearray, memoryview))

_new_bytearray = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t)(
    ("PyByteArray_FromStringAndSize", ctypes.pythonapi)
)


def unfilled_bytearray(length: int) -> bytearray:
    """`bytearray(length)` holds the GIL while it zeroes every page: seconds, for a large value."""
    data: bytearray = _new_bytearray(None, length)
    return data


class Loan:
    """The buffers of one call."""

    def __init__(self) -> None:
        self._views: list[CData] = []
        self._owners: list[object] = []
        self._region: Region | None = None

    def borrow_each(self, each: list[Buffers], writable: bool) -> list[tuple[list[Span], int]]:
        """For each, its spans and their total length."""
        if _PLAIN_TYPES.issuperset(map(type, each)):
            # Whatever is wrong with one of them is found, and named, below.
            with suppress(BufferError, ValueError, TypeError):
                views = [from_buffer(buffer, require_writable=writable) for buffer in each]
                self._views += views
                return [([span], span[1]) for span in zip(views, map(len, views), strict=True)]
        return [self._borrow(buffers, writable) for buffers in each]

    def _borrow(self, buffers: Buffers, writable: bool) -> tuple[list[Span], int]:
        if isinstance(buffers, Pointer) or not isinstance(buffers, (list, tuple)):
            span = self.borrow_one(buffers, writable)
            return [span], span[1]
        if len(buffers) > MAX_BUFFERS_PER_TASK:
            raise invalid(f"a key takes at most {MAX_BUFFERS_PER_TASK} buffers: join some")
        spans = [self.borrow_one(buffer, writable) for buffer in buffers]
        return spans, sum([length for _, length in spans])

    def borrow_one(self, buffer: object, writable: bool) -> Span:
        if isinstance(buffer, Pointer):
            address, length = buffer
            region = self._region
            plain = type(address) is int and type(length) is int
            if not (region and plain and region.start <= address <= address + length <= region.end):
                # An error's traceback would keep it registered.
                del region
                self._region = region_around(buffer)
                self._owners.append(self._region)
            return cast(BYTES, address), length
        data, length, owner = expose(buffer, writable)
        (self._views if owner is data else self._owners).append(owner)
        return data, length

    def end(self) -> None:
        """The buffers are the caller's again, whoever still refers to a span."""
        for view in self._views:
            release(view)
        self._views.clear()
        self._owners.clear()
        self._region = None


def part_of(spans: list[Span], start: int, length: int) -> list[Span]:
    part = []
    for data, size in spans:
        taken = min(size - start, length)
        if taken > 0:
            part.append((data + start, taken))
            length -= taken
        start = max(0, start - size)
    return part
