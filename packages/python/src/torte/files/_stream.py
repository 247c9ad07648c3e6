"""One stream of the native client, and the calls that it has under way."""

from __future__ import annotations

import itertools
import os
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from .. import _awaiting, _native
from .._connection import Connection
from ..errors import TorteError

_T = TypeVar("_T")

_numbers = itertools.count(1)
# Nobody waits for a stream to close, since the collector closes some. Dropping a call cancels it.
_closing: set[_native.Call] = set()
os.register_at_fork(after_in_child=_closing.clear)


class Stream:
    """If it `blocks`, its coroutines never suspend, and `complete` runs them."""

    def __init__(self, store: object, connection: Connection, key: str, *, blocks: bool) -> None:
        self.key = key
        # A Store that nothing refers to closes.
        self._store = store
        self._connection = connection
        self._blocks = blocks
        self.renew()

    def renew(self) -> None:
        """Becomes a new stream, of this process."""
        self._number = next(_numbers)
        self._process = os.getpid()
        self._running: set[_native.Call] = set()

    @property
    def inherited(self) -> bool:
        return self._process != os.getpid()

    def check(self, operation: int, options: Mapping[str, object]) -> None:
        """Raises if the key or the options are bad, or the store is closed."""
        self._connection.prepare(operation, (self.key,), (b"",), options)

    async def run(
        self, operation: int, buffer: object, options: Mapping[str, object], **fields: int
    ) -> Any:
        fields["stream"] = self._number
        arguments = (operation, (self.key,), (buffer,), options, False, fields)
        if self._blocks:
            return self._connection.run(*arguments)[0]
        return (await _awaiting.run(self._connection, *arguments))[0]

    def start(
        self, operation: int, buffer: object, options: Mapping[str, object], **fields: int
    ) -> _native.Call:
        """The call goes on by itself. End it with `join` or `cancel`."""
        fields["stream"] = self._number
        call = self._connection.prepare(operation, (self.key,), (buffer,), options, fields)
        self._running.add(call)
        _native.start(call, None, 0)
        return call

    async def join(self, call: _native.Call) -> None:
        """Raises if the call failed. If this is interrupted, the call goes on."""
        if call in self._running:
            await self._end_of(call)
        _native.results(call, False)

    async def cancel(self, *calls: _native.Call) -> None:
        running = self._running.intersection(calls)
        for call in running:
            _native.cancel(call)
        for call in running:
            await self._end_of(call)

    async def close(self) -> None:
        try:
            if not self.inherited:
                await self.cancel(*self._running)
        finally:
            self.close_now()

    def close_now(self) -> None:
        """Blocks only until the engine has let go of the buffers."""
        if self.inherited:
            return
        while self._running:
            _native.finish(self._running.pop())
        _closing.difference_update([call for call in _closing.copy() if _native.poll(call)])
        # A store that has closed holds nothing.
        with suppress(TorteError):
            fields = {"stream": self._number}
            call = self._connection.prepare(_native.STREAM_CLOSE, None, None, {}, fields)
            _native.start(call, None, 0)
            _closing.add(call)

    async def _end_of(self, call: _native.Call) -> None:
        if self._blocks:
            _native.wait(call)
        else:
            await _awaiting.end_of(call)
        _native.finish(call)
        self._running.discard(call)


def complete(work: Coroutine[None, None, _T]) -> _T:
    """Runs a coroutine of a stream that blocks."""
    try:
        work.send(None)
    except StopIteration as ended:
        result: _T = ended.value
        return result
    raise AssertionError("a blocking stream suspended")


def bytes_of(buffer: Any) -> memoryview:
    view = memoryview(buffer)
    # An empty view of several dimensions cannot be cast.
    return view.cast("B") if view.nbytes else memoryview(bytearray())
