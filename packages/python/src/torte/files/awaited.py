"""The file objects of `store.aio.open`. Calls on one file take turns."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Awaitable, Callable, Generator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ._reading import Reading
from ._stream import bytes_of
from ._writing import Writing

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self


class _AsyncFile:
    def __init__(self, key: str) -> None:
        self.key = key
        self.closed = False
        self._turn = asyncio.Lock()

    async def close(self) -> None:
        await self._end(well=True)

    async def __aenter__(self) -> Self:
        self._check_open()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self._end(well=kind is None)

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")

    async def _end(self, *, well: bool) -> None:
        async with self._turn:
            if not self.closed:
                self.closed = True
                await self._release(well=well)

    async def _release(self, *, well: bool) -> None:
        raise NotImplementedError


class AsyncObjectReader(_AsyncFile):
    """As ObjectReader. A read that is canceled leaves the position where it was."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading.stream.key)
        self.version = reading.version
        self.size = reading.size
        self._reading = reading

    async def read(self, size: int | None = -1, /) -> bytearray:
        async with self._turn:
            self._check_open()
            remaining = self._reading.remaining
            value = bytearray(remaining if size is None or size < 0 else min(size, remaining))
            await self._reading.read_into(memoryview(value))
            return value

    async def readinto(self, buffer: Buffer, /) -> int:
        async with self._turn:
            self._check_open()
            return await self._reading.read_into(bytes_of(buffer))

    async def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        async with self._turn:
            self._check_open()
            return self._reading.seek(offset, whence)

    def tell(self) -> int:
        self._check_open()
        return self._reading.position

    def __del__(self) -> None:
        if not self.closed:
            self._reading.stream.close_now()

    async def _release(self, *, well: bool) -> None:
        await self._reading.close()


class AsyncObjectWriter(_AsyncFile):
    """As ObjectWriter. Once a write has been canceled, it stores nothing."""

    def __init__(self, writing: Writing) -> None:
        super().__init__(writing.stream.key)
        self._writing = writing

    @property
    def version(self) -> int | None:
        """The one that closing made."""
        return self._writing.version

    async def write(self, data: Buffer, /) -> int:
        view = bytes_of(data)
        async with self._turn:
            self._check_open()
            await self._writing.write(view)
        return len(view)

    def tell(self) -> int:
        self._check_open()
        return self._writing.position

    async def abort(self) -> None:
        """Closes it, and leaves the key as it was."""
        await self._end(well=False)

    def __del__(self) -> None:
        if not self.closed:
            self._writing.abandon()

    async def _release(self, *, well: bool) -> None:
        await (self._writing.commit() if well else self._writing.discard())


_File = TypeVar("_File", bound=_AsyncFile, covariant=True)


class Opening(Generic[_File]):
    """Gives its file to `await`, or to `async with`."""

    def __init__(self, open_file: Callable[[], Awaitable[_File]]) -> None:
        self._open = open_file

    def __await__(self) -> Generator[Any, None, _File]:
        return self._open().__await__()

    async def __aenter__(self) -> _File:
        self._file = await self._open()
        return self._file

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self._file.__aexit__(kind)
