"""Memory that transfers move fastest, and the only memory that a raw pointer may name. It belongs
to the process, so it serves every Store and outlives them.
"""

from __future__ import annotations

from . import _native
from .errors import invalid

_open: set[Registration] = set()


class Registration:
    """Holds the buffer until it is closed."""

    def __init__(self, region: _native.Region, address: int, length: int) -> None:
        self.address = address
        self.length = length
        self._region: _native.Region | None = region
        _open.add(self)

    def close(self) -> None:
        region, self._region = self._region, None
        if region is not None:
            # Transfers under way keep it registered, but no new Pointer may name it.
            _native.withdraw(region)
        _open.discard(self)

    def __enter__(self) -> Registration:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def register(memory: object) -> Registration:
    """Makes a buffer, a CPU tensor or a Pointer's range as fast as `alloc`'s memory, and lets
    Pointers name parts of it. A Pointer's range must stay mapped until this is closed.
    """
    return Registration(*_native.register(memory))


def alloc(size: int) -> memoryview:
    """Zeroed bytes in registered memory, which is freed with the last view of it."""
    if not isinstance(size, int) or not 0 <= size < 2**63:
        raise invalid(f"size must be a whole number of bytes, not {size!r}")
    return memoryview(_native.allocate(size) if size else bytearray())
