"""The task API's view of jobs: a status for each id, kept for a while after the task has ended.
Only the loop changes a status once its task is submitted, and it changes `state` last.
"""

import itertools
import threading
from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial

from .._engine.buffers import Buffers
from ..errors import ErrorCode, TorteError
from ..keys import quote_key
from ..limits import MAX_KEPT_REQUEST_STATUSES, MAX_KEPT_STATUSES
from ..v1.types_pb2 import FLUSH_MODE_EAGER, FLUSH_MODE_LAZY
from ..values import ObjectStat, Read, TaskKind, TaskState, TaskStatus
from . import arguments
from .calls import Call
from .client import Client
from .flushes import LazyFlushes
from .latch import Latch

_STATE_OF: dict[ErrorCode, TaskState] = {
    "INVALID": "INVALID",
    "CANCELED": "CANCELED",
    "TIMEOUT": "TIMEOUT",
}

# Makes the call's job, and gives what writes its outcome into the status.
_Prepare = Callable[[Call, TaskStatus], Callable[[object], None]]


@dataclass
class _Task:
    status: TaskStatus
    # Neither is kept once it has ended, so that no buffer is held.
    call: Call | None
    ended: Latch | None = field(default_factory=Latch)


class Tasks:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._lazy_flushes = LazyFlushes(client.link)
        self._ids = itertools.count(1)
        self._tasks: dict[int, _Task] = {}
        # A task that is refused ends on its caller's thread.
        self._lock = threading.Lock()
        self._finished: deque[int] = deque()
        self._kept_requests = 0

    def put(self, key: str, data: Buffers, options: arguments.PutOptions) -> int:
        def prepare(call: Call, status: TaskStatus) -> Callable[[object], None]:
            def committed(version: int) -> None:
                status.dram_replicated = config.dram_replicas
                status.nvmeof_replicated = config.nvmeof_replicas
                status.version = version

            def record(outcome: object) -> None:
                if isinstance(outcome, int):
                    status.flushed = config.flush == FLUSH_MODE_EAGER
                    if config.flush == FLUSH_MODE_LAZY:
                        self._lazy_flushes.follow(status)

            config = call.put([key], [data], options, committed).commit.config
            return record

        return self._add("put", key, prepare)

    def get(self, key: str, buffers: Buffers, options: arguments.GetIntoOptions) -> int:
        def prepare(call: Call, status: TaskStatus) -> Callable[[object], None]:
            def record(outcome: object) -> None:
                status.should_cache = item.should_cache
                if isinstance(outcome, Read):
                    status.version, status.size, status.bytes_read = outcome
                elif outcome is None:
                    status.error = TorteError("NOT_FOUND", f"there is no key {quote_key(item.key)}")

            [item] = call.get_into([key], [buffers], options)
            return record

        return self._add("get", key, prepare)

    def replicate(self, key: str, options: arguments.ReplicateOptions) -> int:
        def prepare(call: Call, status: TaskStatus) -> Callable[[object], None]:
            latest: ObjectStat | None = None

            def achieved(now: ObjectStat) -> None:
                nonlocal latest
                latest = now
                status.version = now.version
                status.dram_replicated = now.dram_replicated
                status.nvmeof_replicated = now.nvmeof_replicated
                status.flushed = now.config.flush != "none" and now.flushed_version == now.version

            def record(outcome: object) -> None:
                if not (latest and isinstance(outcome, int)):
                    return
                if latest.config.flush == "eager":
                    # The one copy that an object with no replicas had until now is gone.
                    status.dram_replicated = latest.config.dram_replicas
                    status.nvmeof_replicated = latest.config.nvmeof_replicas
                    status.flushed = True
                elif latest.config.flush == "lazy" and not status.flushed:
                    self._lazy_flushes.follow(status)

            call.replicate(key, options, achieved)
            return record

        return self._add("replicate", key, prepare)

    def delete(self, key: str, options: arguments.ConditionOptions) -> int:
        def prepare(call: Call, status: TaskStatus) -> Callable[[object], None]:
            def record(outcome: object) -> None:
                if isinstance(outcome, int) and outcome:
                    status.existed, status.version = True, outcome

            call.delete([key], options)
            return record

        return self._add("delete", key, prepare)

    def batch_transfer(self, requests: object, options: arguments.Options) -> int:
        def prepare(call: Call, status: TaskStatus) -> Callable[[object], None]:
            status.requests = []
            call.batch_transfer(requests, status.requests, options)
            return lambda _: None

        return self._add("batch_transfer", "", prepare)

    def query(self, task_id: int) -> TaskStatus:
        return _snapshot(self._find(task_id))

    def cancel(self, task_id: int) -> None:
        if call := self._find(task_id).call:
            self._client.cancel(call.jobs, "the task was canceled")

    def wait(self, task_id: int) -> TaskStatus:
        task = self._find(task_id)
        if ended := task.ended:
            ended.wait()
        return _snapshot(task)

    def _add(self, kind: TaskKind, key: str, prepare: _Prepare) -> int:
        self._client.check_process()
        call = Call(self._client.link)
        task = _Task(TaskStatus(next(self._ids), kind, key), call)
        try:
            record = prepare(call, task.status)
            call.jobs[0].on_end = partial(self._record, task, call, record)
            self._tasks[task.status.id] = task
            self._client.submit(call.jobs)
        except TorteError as error:
            # A copy has no traceback, whose frames would keep the caller's buffers alive.
            task.status.error = copy(error)
            self._tasks[task.status.id] = task
            self._end(task, call)
        return task.status.id

    def _find(self, task_id: int) -> _Task:
        self._client.check_process()
        if task := self._tasks.get(task_id):
            return task
        raise TorteError(
            "NOT_FOUND",
            f"there is no task {task_id!r}: the last {MAX_KEPT_STATUSES} finished ones are kept",
        )

    def _record(self, task: _Task, call: Call, record: Callable[[object], None]) -> None:
        [outcome] = call.outcomes
        if isinstance(outcome, TorteError):
            task.status.error = outcome
        record(outcome)
        self._end(task, call)

    def _end(self, task: _Task, call: Call) -> None:
        call.loan.end()
        status, error = task.status, task.status.error
        state = _STATE_OF.get(error.code, "FAILED") if error else "COMPLETE"
        if error and error.version is not None:
            status.version = error.version
        for request in status.requests or ():
            if request.state in ("WAITING", "PENDING"):
                request.state = state
        status.state = state
        ended, task.ended, task.call = task.ended, None, None
        self._keep(status)
        if ended:
            ended.open()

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
                if oldest.kind in ("put", "replicate") and not oldest.flushed:
                    self._client.link.loop.post(partial(self._lazy_flushes.forget, oldest))


def _snapshot(task: _Task) -> TaskStatus:
    call, state = task.call, task.status.state
    status = copy(task.status)
    started = call is not None and any(job.phase in ("running", "ended") for job in call.jobs)
    status.state = "PENDING" if state == "WAITING" and started else state
    if status.requests:
        status.requests = [copy(request) for request in status.requests]
    return status
