"""Turns `flushed` true in the statuses of lazy tasks that have ended."""

from __future__ import annotations

import itertools
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from . import _native
from .errors import TorteError
from .values import TaskStatus

if TYPE_CHECKING:
    from ._connection import Connection

_ANSWER_PATIENCE_MS = 100
# Not the task's own, which would wait for any write of it.
_ANY_KEY = "\0"


@dataclass
class _Watch:
    tag: int
    version: int
    call: _native.Call
    statuses: dict[int, TaskStatus]
    # Whether the Master has had the time to answer, if the version was flushed already.
    heard: bool = False


class LazyFlushes:
    """A key has one question at the Master however often it is overwritten, and a status is
    followed only while it is kept.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.RLock()
        self._queue: _native.Queue | None = None
        self._tags = itertools.count(1)
        self._watches: dict[str, _Watch] = {}
        self._keys: dict[int, str] = {}

    def follow(self, status: TaskStatus) -> None:
        with self._lock:
            self.collect()
            if watch := self._watches.get(status.key):
                watch.statuses[status.id] = status
            else:
                self._ask(status.key, {status.id: status})

    def forget(self, status: TaskStatus) -> None:
        with self._lock:
            watch = self._watch_of(status)
            if watch and watch.statuses.pop(status.id) and not watch.statuses:
                del self._watches[status.key], self._keys[watch.tag]

    def refresh(self, status: TaskStatus) -> None:
        """A question may be asked long after its task ended, so it is given one round trip."""
        self.collect()
        while (watch := self._watch_of(status)) and not watch.heard:
            watch.heard = True
            with suppress(TorteError):
                options = {"timeout_ms": _ANSWER_PATIENCE_MS}
                self._connection.run(_native.EXISTS, (_ANY_KEY,), None, options)
            self.collect()

    def collect(self) -> None:
        with self._lock:
            while self._queue and (tags := _native.take_tags(self._queue)):
                for tag in tags:
                    if key := self._keys.pop(tag, None):
                        self._answered(key, self._watches.pop(key))

    def _watch_of(self, status: TaskStatus) -> _Watch | None:
        # A task that was refused may have anything for a key.
        watch = None if status.error else self._watches.get(status.key)
        return watch if watch and status.id in watch.statuses else None

    def _ask(self, key: str, statuses: dict[int, TaskStatus]) -> None:
        version = max(status.version for status in statuses.values())
        # A store that is closing follows nothing.
        with suppress(TorteError):
            self._queue = self._queue or _native.open_queue()
            call = self._connection.prepare(
                _native.AWAIT_FLUSH, (key,), None, {}, {"version": version}
            )
            watch = self._watches[key] = _Watch(next(self._tags), version, call, statuses)
            self._keys[watch.tag] = key
            _native.start(call, self._queue, watch.tag)

    def _answered(self, key: str, watch: _Watch) -> None:
        [(error, _, version, *_)] = _native.progress(watch.call)
        for status in list(watch.statuses.values()):
            if status.version <= max(watch.version, version):
                status.flushed = not error
                del watch.statuses[status.id]
        if watch.statuses:
            self._ask(key, watch.statuses)
