"""Awaits native calls. Each event loop watches the descriptor of a queue of its own."""

from __future__ import annotations

import asyncio
import itertools
import os
import weakref
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from . import _native
from ._connection import Connection
from ._tasks import Tasks
from .values import TaskStatus


class _Watcher:
    """Its loop keeps it, until that is closed."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.queue = _native.open_queue()
        self.tags = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[None]] = {}
        loop.add_reader(_native.queue_fd(self.queue), self._wake)

    async def end_of(self, call: _native.Call, tag: int) -> None:
        try:
            while not _native.poll(call):
                self._waiting[tag] = changed = asyncio.get_running_loop().create_future()
                await changed
        finally:
            self._waiting.pop(tag, None)

    def _wake(self) -> None:
        for tag in _native.take_tags(self.queue):
            changed = self._waiting.get(tag)
            if changed and not changed.done():
                changed.set_result(None)


_watchers: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, weakref.ref[_Watcher]]
_watchers = weakref.WeakKeyDictionary()
os.register_at_fork(after_in_child=_watchers.clear)


def _watcher() -> _Watcher:
    loop = asyncio.get_running_loop()
    known = _watchers.get(loop)
    watcher = known() if known else None
    if not watcher:
        watcher = _Watcher(loop)
        _watchers[loop] = weakref.ref(watcher)
    return watcher


async def run(
    connection: Connection,
    operation: int,
    keys: object,
    buffers: object,
    options: Mapping[str, object],
    return_errors: bool = False,
    fields: Mapping[str, object] | None = None,
) -> list[Any]:
    """As `Connection.run`."""
    watcher = _watcher()
    tag = next(watcher.tags)
    call = connection.prepare(operation, keys, buffers, options, fields)
    try:
        _native.start(call, watcher.queue, tag)
        await watcher.end_of(call, tag)
    except asyncio.CancelledError:
        _native.cancel(call)
        while not _native.poll(call):
            with suppress(asyncio.CancelledError):
                await watcher.end_of(call, tag)
        raise
    finally:
        _native.finish(call)
    connection.tidy()
    return _native.results(call, return_errors)


async def end_of(call: _native.Call) -> None:
    """For a call that has been started. Canceling this leaves it running."""
    watcher = _watcher()
    tag = next(watcher.tags)
    _native.watch(call, watcher.queue, tag)
    await watcher.end_of(call, tag)


async def wait(tasks: Tasks, task_id: int) -> TaskStatus:
    task = tasks.find(task_id)
    if call := task.call:
        await end_of(call)
    return tasks.final_status(task)
