"""Reads one version of an object from any position, a window at a time.

It reads ahead by as much as has been read in sequence, up to a limit. So a scan soon keeps several
windows under way, while a reader that jumps about fetches little more than it asks for.
"""

from __future__ import annotations

import errno
import os
from collections import deque
from collections.abc import Mapping
from operator import index
from typing import NamedTuple

from .. import _native
from .._options import ReaderOptions, check_names
from ..errors import TorteError
from ._stream import Stream

# What one checksum covers, and so the least that the engine fetches.
_BLOCK_BYTES = 64 << 10
_WINDOW_BYTES = 4 << 20
_MAX_WINDOWS = 4
_MAX_AHEAD_BYTES = (_MAX_WINDOWS - 1) * _WINDOW_BYTES
# A read of this much goes straight into the caller's memory. Each step of it has its own timeout.
_DIRECT_BYTES = _MAX_WINDOWS * _WINDOW_BYTES
_DIRECT_STEP_BYTES = 64 << 20


class _Window(NamedTuple):
    start: int
    end: int
    memory: bytearray
    call: _native.Call


class Reading:
    """For one caller at a time. A read that raises leaves the position where it was."""

    def __init__(self, stream: Stream, options: Mapping[str, object]) -> None:
        check_names(options, ReaderOptions.__optional_keys__)
        self.stream = stream
        self.version = self.size = self.position = 0
        self._options = options
        # In this process: a forked child opens the same version again.
        self._opened = False
        # In order, and without gaps.
        self._windows: deque[_Window] = deque()
        # Memory of full-sized windows that have been read.
        self._spare: list[bytearray] = []
        # Where the present sequence of reads began, and where its latest read began and ended.
        self._sequence = (0, 0, 0)

    async def open(self) -> None:
        try:
            found = await self.stream.run(_native.STREAM_OPEN, None, self._options)
            if self.version not in (0, found.version):
                problem = f"version {self.version} of {self.stream.key!r} was replaced"
                raise TorteError("UNAVAILABLE", f"{problem} before this child read: open it again")
        except BaseException:
            self.stream.close_now()
            raise
        self.version, self.size, _ = found
        self._opened = True

    def seek(self, offset: int, whence: int) -> int:
        bases = {os.SEEK_SET: 0, os.SEEK_CUR: self.position, os.SEEK_END: self.size}
        if whence not in bases:
            raise ValueError(f"whence must be 0, 1 or 2, not {whence!r}")
        position = bases[whence] + index(offset)
        if position < 0:
            # What a file raises, and zipfile expects.
            raise OSError(errno.EINVAL, "cannot seek to before the start of the object")
        self.position = position
        return position

    @property
    def remaining(self) -> int:
        return max(0, self.size - self.position)

    async def read_into(self, target: memoryview) -> int:
        """Fills it, unless the object ends first."""
        if target.readonly:
            raise TypeError("cannot read into a read-only buffer")
        if self.stream.inherited or not self._opened:
            self._opened = False
            self._windows.clear()
            self.stream.renew()
            await self.open()
        start = at = self.position
        end = start + min(len(target), self.remaining)
        ahead_bytes = self._note_read(start, end)
        try:
            while at < end:
                at += await self._read_some(at, target[at - start : end - start], ahead_bytes)
        except TorteError:
            await self._drop(len(self._windows))
            raise
        self.position = end
        return end - start

    async def close(self) -> None:
        self._windows.clear()
        self._spare.clear()
        await self.stream.close()

    def _note_read(self, start: int, end: int) -> int:
        """Gives how far to read ahead. The latest read does not count, since buffering cuts one in
        two.
        """
        began, latest_start, latest_end = self._sequence
        fetched_end = self._windows[-1].end if self._windows else latest_end
        if not latest_start <= start <= max(latest_end, fetched_end):
            began = latest_start = start
        self._sequence = (began, start, end)
        return min(latest_start - began, _MAX_AHEAD_BYTES)

    async def _read_some(self, at: int, target: memoryview, ahead_bytes: int) -> int:
        windows = self._windows
        if windows and at < windows[0].start:
            await self._drop(len(windows))
        await self._drop(sum(window.end <= at for window in windows))
        if len(target) < _DIRECT_BYTES:
            self._fetch(at, at + len(target), ahead_bytes)
        elif not windows:
            step = target[:_DIRECT_STEP_BYTES]
            await self.stream.run(_native.STREAM_READ, step, self._options, offset=at)
            return len(step)
        window = windows[0]
        await self.stream.join(window.call)
        count = min(len(target), window.end - at)
        target[:count] = memoryview(window.memory)[at - window.start :][:count]
        return count

    def _fetch(self, start: int, end: int, ahead_bytes: int) -> None:
        at = self._windows[-1].end if self._windows else start - start % _BLOCK_BYTES
        while at < min(end + ahead_bytes, self.size) and len(self._windows) < _MAX_WINDOWS:
            wanted = max(end - at, ahead_bytes // (_MAX_WINDOWS - 1), 1)
            length = min(wanted + -wanted % _BLOCK_BYTES, _WINDOW_BYTES, self.size - at)
            reuses = length == _WINDOW_BYTES and self._spare
            memory = self._spare.pop() if reuses else bytearray(length)
            call = self.stream.start(_native.STREAM_READ, memory, self._options, offset=at)
            self._windows.append(_Window(at, at + length, memory, call))
            at += length

    async def _drop(self, count: int) -> None:
        if count:
            dropped = [self._windows.popleft() for _ in range(count)]
            await self.stream.cancel(*(window.call for window in dropped))
            self._spare += [each.memory for each in dropped if len(each.memory) == _WINDOW_BYTES]
