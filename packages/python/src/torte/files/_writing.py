"""Writes an object of unknown length: parts are sent as they fill, a few at a time, and one commit
makes them a version.
"""

from __future__ import annotations

import mmap
import warnings
from collections import deque
from collections.abc import Mapping

from .. import _native
from .._options import WriterOptions, check_count, check_names
from ..errors import TorteError, invalid
from ..memory import alloc
from ._stream import Stream

_PART_BYTES = 16 << 20
_PARTS_IN_FLIGHT = 3
_NO_MEMORY = memoryview(b"")


class Writing:
    """For one caller at a time. After a write has raised, nothing can be committed."""

    def __init__(self, stream: Stream, options: Mapping[str, object]) -> None:
        check_names(options, WriterOptions.__optional_keys__)
        self.stream = stream
        self.position = 0
        self.version: int | None = None
        self._options = dict(options)
        expected = self._options.pop("expected_bytes", None)
        self._fields = (
            {} if expected is None else {"length": check_count("expected_bytes", expected)}
        )
        stream.check(_native.PUT, self._options)
        # Only what is written of this takes memory, so a small object costs little.
        self._part = memoryview(mmap.mmap(-1, _PART_BYTES, mmap.MAP_PRIVATE))
        self._filled = 0
        self._sending: deque[tuple[_native.Call, memoryview]] = deque()
        self._failure: BaseException | None = None

    def write_if_room(self, data: memoryview) -> bool:
        """What `write` does, for bytes that do not fill a part."""
        end = self._filled + len(data)
        if end >= len(self._part) or self.stream.inherited:
            return False
        self._part[self._filled : end] = data
        self._filled = end
        self.position += len(data)
        return True

    async def write(self, data: memoryview) -> None:
        self._check_sound()
        try:
            while data:
                self._part = self._part or await self._free_part()
                count = min(len(data), _PART_BYTES - self._filled)
                self._part[self._filled : self._filled + count] = data[:count]
                self._filled += count
                self.position += count
                data = data[count:]
                if self._filled == _PART_BYTES:
                    self._send_part()
        except BaseException as error:
            self._failure = error
            await self.discard()
            raise

    async def commit(self) -> None:
        try:
            self._check_sound()
            if self.position < _PART_BYTES:
                value = self._part[: self._filled]
                self.version = await self.stream.run(_native.PUT, value, self._options)
                return
            if self._filled:
                self._send_part()
            for call, _ in self._sending:
                await self.stream.join(call)
            self.version = await self.stream.run(_native.STREAM_COMMIT, None, self._options)
        finally:
            await self.discard()

    async def discard(self) -> None:
        self._part = _NO_MEMORY
        self._sending.clear()
        await self.stream.close()

    def abandon(self) -> None:
        """For the collector."""
        self.stream.close_now()
        if not self.stream.inherited and not self._failure:
            problem = f"the writer of {self.stream.key!r} was never closed, so nothing was stored"
            warnings.warn(problem, ResourceWarning, stacklevel=3)

    def _check_sound(self) -> None:
        if self.stream.inherited:
            raise invalid(
                "a writer belongs to the process that opened it: open another in the child"
            )
        if isinstance(self._failure, TorteError):
            raise self._failure
        if self._failure:
            raise TorteError("CANCELED", "a write was interrupted, so nothing was stored")

    async def _free_part(self) -> memoryview:
        if len(self._sending) <= _PARTS_IN_FLIGHT:
            return alloc(_PART_BYTES)
        call, part = self._sending.popleft()
        await self.stream.join(call)
        return part

    def _send_part(self) -> None:
        offset = self.position - self._filled
        call = self.stream.start(
            _native.STREAM_WRITE,
            self._part[: self._filled],
            self._options,
            offset=offset,
            **self._fields,
        )
        self._sending.append((call, self._part))
        self._part, self._filled = _NO_MEMORY, 0
