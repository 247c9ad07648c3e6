"""The file objects of `store.open`.

They are not io.BufferedReader and io.BufferedWriter, which NumPy takes to have a descriptor.
"""

from __future__ import annotations

import io
import os
import sys
import threading
from typing import TYPE_CHECKING

from ._reading import Reading
from ._stream import bytes_of, complete
from ._writing import Writing

if TYPE_CHECKING:
    from typing_extensions import Buffer

# It spares small reads a call into Python, and is less than any fetch.
_BUFFER_BYTES = 16 << 10


class _RawReader(io.RawIOBase):
    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Buffer, /) -> int:
        return complete(self._reading.read_into(bytes_of(buffer)))

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._reading.seek(offset, whence)

    def close(self) -> None:
        if not self.closed:
            super().close()
            complete(self._reading.close())


class ObjectReader(io.BufferedIOBase):
    """A seekable binary file that holds one version of an object, whatever happens to its key."""

    mode = "rb"

    def __init__(self, reading: Reading) -> None:
        self.key = reading.stream.key
        self.version = reading.version
        self.size = reading.size
        self._file = io.BufferedReader(_RawReader(reading), _BUFFER_BYTES)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        # The result is allocated at the size that is asked for, and then filled in place.
        if size is None or size < 0 or size > _BUFFER_BYTES:
            remaining = max(0, self.size - self.tell())
            size = remaining if size is None or size < 0 else min(size, remaining)
        return self._file.read(size)

    def read1(self, size: int = -1, /) -> bytes:
        return self._file.read1(min(size, self.size))

    def readinto(self, buffer: Buffer, /) -> int:
        return self._file.readinto(buffer)

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._file.readline(size)

    def peek(self, size: int = 0, /) -> bytes:
        return self._file.peek(size)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        return self._file.tell()

    def close(self) -> None:
        super().close()
        self._file.close()


class ObjectWriter(io.BufferedIOBase):
    """A binary file that becomes a new version when it is closed, and is not seen before.

    It stores nothing if its `with` block raises, or if it is collected or `abort` is called first.
    """

    mode = "wb"

    def __init__(self, writing: Writing) -> None:
        self.key = writing.stream.key
        self._writing = writing
        self._lock = threading.Lock()
        self._in_block = False
        # The exception that was being handled as its `with` block began.
        self._handling: BaseException | None = None
        # Closed, but whether to store it is left to the end of its `with` block.
        self._undecided = False
        self._wrapper_collected = False

    @property
    def version(self) -> int | None:
        """The one that closing made."""
        return self._writing.version

    def writable(self) -> bool:
        return True

    def write(self, data: Buffer, /) -> int:
        view = bytes_of(data)
        with self._lock:
            self._check_open()
            if not self._writing.write_if_room(view):
                complete(self._writing.write(view))
        return len(view)

    def tell(self) -> int:
        self._check_open()
        return self._writing.position

    def close(self) -> None:
        # A wrapper in an inner block closes its file even when that block has raised.
        unwinding = sys.exc_info()[1] is not self._handling
        if self._in_block and (unwinding or self._wrapper_collected):
            self._undecided |= not self.closed
            super().close()
        elif self._wrapper_collected:
            self.__del__()
        else:
            self._end(stores=True)

    def abort(self) -> None:
        """Closes it, and leaves the key as it was."""
        self._end(stores=False)

    def __enter__(self) -> ObjectWriter:
        self._check_open()
        self._in_block = True
        self._handling = sys.exc_info()[1]
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._in_block = False
        self._handling = None
        self._end(stores=kind is None)

    def __del__(self) -> None:
        if not self.closed:
            super().close()
            self._writing.abandon()

    def _dealloc_warn(self, wrapper: object) -> None:
        """io's wrappers call this before `close`, when it is the collector that closes them."""
        self._wrapper_collected = True

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")

    def _end(self, *, stores: bool) -> None:
        with self._lock:
            if self.closed and (not self._undecided or (stores and self._in_block)):
                return
            self._undecided = False
            super().close()
            complete(self._writing.commit() if stores else self._writing.discard())
