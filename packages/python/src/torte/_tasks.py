"""The task API: a status for each id, kept for a while after the task has ended.

Tasks run with no help from Python. One that has ended is collected, which gives its buffers back,
by the next call on its Store.
"""

from __future__ import annotations

import itertools
import threading
from collections import deque
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

from . import _native
from ._flushes import LazyFlushes
from ._task_status import Item, check_requests, refuse, update
from .errors import TorteError
from .limits import MAX_KEPT_REQUEST_STATUSES, MAX_KEPT_STATUSES
from .values import TaskKind, TaskStatus

if TYPE_CHECKING:
    from ._connection import Connection

_OPERATIONS: dict[TaskKind, int] = {
    "put": _native.PUT,
    "get": _native.GET,
    "replicate": _native.REPLICATE,
    "delete": _native.DELETE,
    "batch_transfer": _native.TRANSFER,
}


@dataclass(slots=True)
class Task:
    # Replaced once, by the final one.
    status: TaskStatus
    call: _native.Call | None = None


class Tasks:
    def __init__(self, connection: Connection, ids: itertools.count[int] | None = None) -> None:
        self._connection = connection
        self.ids = ids or itertools.count(1)
        self._tasks: dict[int, Task] = {}
        self.running: dict[int, Task] = {}
        self._queue: _native.Queue | None = None
        self._flushes = LazyFlushes(connection)
        # A signal's handler or a finalizer may take it again.
        self._lock = threading.RLock()
        self._finished: deque[int] = deque()
        self._kept_requests = 0

    def add(self, kind: TaskKind, key: str, data: object, options: Mapping[str, object]) -> int:
        task = Task(status := TaskStatus(next(self.ids), kind, key))
        try:
            keys: object = (key,)
            buffers: object = (data,)
            if kind == "batch_transfer":
                status.requests = []
                keys, buffers = check_requests(data, status.requests)
            with self._lock:
                queue = self._queue = self._queue or _native.open_queue()
            task.call = self._connection.prepare(_OPERATIONS[kind], keys, buffers, options)
        except TorteError as error:
            # A copy has no traceback, whose frames would keep the caller's buffers alive.
            refuse(status, copy(error))
            self._tasks[status.id] = task
            self._keep(status)
        else:
            self._tasks[status.id] = self.running[status.id] = task
            _native.start(task.call, queue, status.id)
        self._connection.tidy()
        return status.id

    def query(self, task_id: int) -> TaskStatus:
        task = self.find(task_id)
        if call := self._look_at(task):
            return _status_now(task, call)
        self._flushes.refresh(task.status)
        return _copy(task.status)

    def cancel(self, task_id: int) -> None:
        if call := self.find(task_id).call:
            _native.cancel(call)

    def wait(self, task_id: int) -> TaskStatus:
        task = self.find(task_id)
        if call := task.call:
            _native.wait(call)
        return self.final_status(task)

    def final_status(self, task: Task) -> TaskStatus:
        self._look_at(task)
        self._flushes.collect()
        self._connection.tidy()
        return _copy(task.status)

    def find(self, task_id: int) -> Task:
        if task := self._tasks.get(task_id):
            return task
        raise TorteError(
            "NOT_FOUND",
            f"there is no task {task_id!r}: the last {MAX_KEPT_STATUSES} finished ones are kept",
        )

    def any_running(self) -> bool:
        return any(self._look_at(task) for task in list(self.running.values()))

    def wait_for_all(self) -> None:
        for task in list(self.running.values()):
            if call := task.call:
                _native.wait(call)
            self._look_at(task)

    def collect(self) -> None:
        while self._queue and (tags := _native.take_tags(self._queue)):
            for tag in tags:
                if task := self.running.get(tag):
                    self._look_at(task)

    def _look_at(self, task: Task) -> _native.Call | None:
        """Gives its call if that is still running, and otherwise makes its status final."""
        call = task.call
        if not call or not _native.poll(call):
            return call
        _native.finish(call)
        items = [Item(*each) for each in _native.progress(call)]
        with self._lock:
            if task.call:
                update(status := copy(task.status), items, ended=True)
                task.status, task.call = status, None
                del self.running[status.id]
                lazy = status.requests is None and items[0].flags & _native.LAZY
                if lazy and not status.error and not status.flushed:
                    self._flushes.follow(status)
                self._keep(status)
        return None

    def _keep(self, status: TaskStatus) -> None:
        with self._lock:
            self._finished.append(status.id)
            self._kept_requests += len(status.requests or ())
            while (
                len(self._finished) > MAX_KEPT_STATUSES
                or self._kept_requests > MAX_KEPT_REQUEST_STATUSES
            ):
                oldest = self._tasks.pop(self._finished.popleft()).status
                self._kept_requests -= len(oldest.requests or ())
                self._flushes.forget(oldest)


def _status_now(task: Task, call: _native.Call) -> TaskStatus:
    status = _copy(task.status)
    # Another thread may have collected it since.
    if status.state == "WAITING":
        update(status, [Item(*each) for each in _native.progress(call)], ended=False)
    return status


def _copy(status: TaskStatus) -> TaskStatus:
    status = copy(status)
    if status.requests:
        status.requests = [copy(request) for request in status.requests]
    return status
