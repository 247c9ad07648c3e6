"""Runs jobs: in order on each key, and no more at once than the limits allow."""

from collections import OrderedDict, deque
from collections.abc import Callable
from functools import partial

from .._protocol.loop import Callback, Loop
from .._protocol.operation_meter import OperationMeter
from ..errors import TorteError, TransientError
from ..limits import MAX_RUNNING_BYTES, MAX_RUNNING_TASKS, MAX_UNFINISHED_TASKS
from .job import UNFINISHED, Job
from .key_order import KeyOrder
from .metering import record


class Scheduler:
    def __init__(
        self,
        loop: Loop,
        timeout_ms: float,
        interruption: Callable[[], TorteError | None],
        meter: OperationMeter,
    ) -> None:
        self._loop = loop
        self._meter = meter
        self._timeout_ms = timeout_ms
        self._interruption = interruption
        self._order = KeyOrder(self._enqueue)
        self._ready: deque[Job] = deque()
        self._unfinished: set[Job] = set()
        self._writes: OrderedDict[int, None] = OrderedDict()
        self._after_writes: deque[Job] = deque()
        self._last_serial = 0
        self._running_items = 0
        self._running_bytes = 0
        self._on_idle: Callback | None = None

    def submit(self, job: Job) -> None:
        if job.phase == "ended":
            return
        if len(self._unfinished) >= MAX_UNFINISHED_TASKS:
            message = f"{MAX_UNFINISHED_TASKS} tasks are unfinished: wait for some of them"
            return self._end(job, TorteError("UNAVAILABLE", message))
        job.phase = "waiting"
        self._last_serial = job.serial = self._last_serial + 1
        self._unfinished.add(job)
        self._limit(job)
        if job.writes:
            self._writes[job.serial] = None
        if job.after_writes:
            self._after_writes.append(job)
            self._pass_barriers()
        else:
            self._order.enter(job)

    def stop(self, job: Job, reason: TorteError) -> None:
        """A running job ends as soon as the engine has let go of its buffers."""
        if job.reason or job.phase == "ended":
            return
        job.reason = reason
        if job.phase == "running":
            self.wake(job)
        else:
            self._end(job, reason)

    def stop_all(self, reason: TorteError) -> None:
        for job in list(self._unfinished):
            self.stop(job, reason)

    def wake(self, job: Job) -> None:
        if job.suspended:
            job.suspended = False
            self._loop.soon(partial(self._step, job))

    def note_progress(self, job: Job) -> None:
        if job.paced:
            job.timer.cancel()
            self._limit(job)

    def stand_aside(self, job: Job) -> None:
        """It has taken effect and only waits from here on, so no other job need wait for it."""
        if job.counted:
            job.counted = False
            self._running_items -= len(job.items)
            self._running_bytes -= job.size_bytes
        self._order.leave(job)
        self._start_ready()

    def when_idle(self, callback: Callback) -> None:
        self._on_idle = callback
        if not self._unfinished:
            self._loop.soon(callback)

    def _limit(self, job: Job) -> None:
        timeout_ms = job.timeout_ms or self._timeout_ms
        job.timer = self._loop.after(timeout_ms, partial(self._time_out, job, timeout_ms))

    def _time_out(self, job: Job, timeout_ms: float) -> None:
        detail = (
            self._interruption()
            or job.setback
            or "raise timeout_ms, or ask less of the cluster at once"
        )
        self.stop(job, TorteError("TIMEOUT", f"not finished after {timeout_ms:.0f} ms: {detail}"))

    def _pass_barriers(self) -> None:
        oldest_write = next(iter(self._writes), self._last_serial + 1)
        while self._after_writes and self._after_writes[0].serial < oldest_write:
            self._enqueue(self._after_writes.popleft())

    def _enqueue(self, job: Job) -> None:
        self._ready.append(job)
        self._start_ready()

    def _start_ready(self) -> None:
        while (
            self._ready
            and self._running_items < MAX_RUNNING_TASKS
            and self._running_bytes < MAX_RUNNING_BYTES
        ):
            job = self._ready.popleft()
            if job.phase != "waiting":
                continue
            job.phase = "running"
            job.counted = True
            self._running_items += len(job.items)
            self._running_bytes += job.size_bytes
            self._loop.soon(partial(self._step, job))

    def _step(self, job: Job) -> None:
        try:
            if not job.coroutine:
                job.raise_if_stopped()
                job.coroutine = job.run(job)
            job.coroutine.send(None)
        except StopIteration:
            self._end(job, None)
        except TorteError as error:
            # Its frames would keep the caller's buffers alive for as long as the error is kept.
            error.__context__ = None
            self._end(job, error.with_traceback(None))
        except Exception as error:
            self._end(job, TorteError("UNAVAILABLE", f"a bug in Torte's client: {error!r}"))
            raise
        else:
            job.suspended = True

    def _end(self, job: Job, error: TorteError | None) -> None:
        """The one way in which a job ends."""
        job.phase = "ended"
        job.coroutine = None
        job.timer.cancel()
        if error:
            for item in job.items:
                if item.outcome is UNFINISHED or isinstance(item.outcome, TransientError):
                    item.outcome = error
        record(self._meter, job)
        self.stand_aside(job)
        self._unfinished.discard(job)
        self._writes.pop(job.serial, None)
        if self._after_writes:
            self._pass_barriers()
        # It may refer to the job in turn, and the caller's buffers must not wait for the collector.
        on_end, job.on_end = job.on_end, lambda: None
        on_end()
        if self._on_idle and not self._unfinished:
            self._loop.soon(self._on_idle)
