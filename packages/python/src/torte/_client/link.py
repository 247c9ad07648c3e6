"""A Link bundles what a job needs from outside: the Master, the engine and the clock.

Once a job is stopped, each wait here raises the reason, except `move`, which first waits for the
engine to finish.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from .._engine.buffers import Span
from .._engine.engine import Engine, Fault, Transfer, Troubles
from .._protocol.loop import Loop
from .._protocol.operation_log import Question
from .._protocol.session import Session
from ..errors import TorteError, TransientError, from_failure
from ..v1.session_pb2 import Operation, Result
from .job import Job
from .scheduler import Scheduler
from .spare_grants import SpareGrants

_T = TypeVar("_T")


class Link:
    def __init__(self, loop: Loop, session: Session, engine: Engine, timeout_ms: float) -> None:
        self.loop = loop
        self.session = session
        self.engine = engine
        self.scheduler = Scheduler(loop, timeout_ms, lambda: session.interruption, session.meter)
        self.spares = SpareGrants(session.log, loop)
        session.on_segments_changed = self.spares.give_back

    @contextmanager
    def asking(
        self, job: Job, kind: str, count: int, progress: Callable[[Result], None] | None = None
    ) -> Iterator[Question]:
        """What has not been taken from the question by the end is withdrawn and released."""
        job.raise_if_stopped()
        question = self.session.log.ask(kind, count)
        question.on_arrival = partial(self.scheduler.wake, job)
        question.on_progress = partial(self._note_progress, job, progress)
        try:
            yield question
        finally:
            self.session.log.withdraw(question)

    async def answers(self, job: Job, question: Question) -> list[Result]:
        """Those that have come, or none after the last. One may wait for space that another holds,
        so the caller acts on these before it asks for more.
        """
        while True:
            job.raise_if_stopped()
            if question.arrived or not question.unanswered:
                arrived, question.arrived = question.arrived, []
                return arrived
            await job.sleep()

    async def ask(
        self, job: Job, operation: Operation, progress: Callable[[Result], None] | None = None
    ) -> Result:
        """Raises for a failed result."""
        with self.asking(job, operation.WhichOneof("kind") or "", 1, progress) as question:
            question.operations[0].MergeFrom(operation)
            [result] = await self.answers(job, question)
        if result.HasField("failure"):
            raise from_failure(result.failure)
        return result

    def tell(self, operation: Operation) -> Question:
        """For an operation that no job waits for."""
        question = self.session.log.ask(operation.WhichOneof("kind") or "", 1)
        question.operations[0].MergeFrom(operation)
        return question

    async def call(self, job: Job, method: str, request: bytes) -> bytes:
        """A unary call that, like an operation on the stream, waits for a Master to be in reach."""
        while not (self.session.connected and self.session.stream.wire):
            await self.session_change(job)
        outcomes: list[bytes | TorteError] = []
        cancel = self.session.stream.wire.call(method, request, partial(self._take, job, outcomes))
        while not outcomes:
            if job.reason:
                cancel()
                raise job.reason
            await job.sleep()
        if isinstance(outcomes[0], TorteError):
            raise outcomes[0]
        return outcomes[0]

    async def move(
        self,
        job: Job,
        transfers: list[Transfer],
        spans: list[Span],
        tried: frozenset[int] = frozenset(),
        replannable: bool = False,
    ) -> Troubles:
        """`tried` are segments that have failed the job before."""
        lease = self.session.lease
        outcomes: list[Troubles] = []
        batch = self.session.paths.submit(
            transfers, spans, partial(self._take, job, outcomes), tried, replannable
        )
        while not outcomes:
            if job.reason:
                self.engine.cancel(batch)
            await job.sleep()
        [troubles] = outcomes
        fenced = any(f.cause == "fenced" for each in troubles.values() for f in each.faults)
        if fenced and self.session.lease == lease:
            self.session.leave()
        return troubles

    async def confirm_lease(self, job: Job) -> None:
        """Waits until the lease is certain, since only then does holding a pin prove anything."""
        while not self.session.lease_is_certain:
            await self.session_change(job)

    async def session_change(self, job: Job) -> None:
        """Waits until the Master confirms a lease or the stream ends."""
        job.raise_if_stopped()
        wake = partial(self.scheduler.wake, job)
        self.session.watchers.add(wake)
        await job.sleep()
        self.session.watchers.discard(wake)
        job.raise_if_stopped()

    async def pause(self, job: Job, delay_ms: float) -> None:
        timer = self.loop.after(delay_ms, partial(self.scheduler.wake, job))
        while timer.callback and not job.reason:
            await job.sleep()
        timer.cancel()
        job.raise_if_stopped()

    def _take(self, job: Job, outcomes: list[_T], outcome: _T) -> None:
        outcomes.append(outcome)
        self.scheduler.wake(job)

    def _note_progress(
        self, job: Job, progress: Callable[[Result], None] | None, result: Result
    ) -> None:
        if result.HasField("failure"):
            job.setback = from_failure(result.failure)
        else:
            self.scheduler.note_progress(job)
        if progress:
            progress(result)


def transfer_error(verb: str, faults: list[Fault]) -> TorteError:
    """Why a transfer that its job did not stop has failed."""
    fault = next((fault for fault in faults if fault.cause != "canceled"), None)
    if not fault:
        cause = "the lease ended, or another key of the batch met a very slow path"
        return TransientError("UNAVAILABLE", f"cannot {verb} a segment: {cause}")
    no_way = fault.cause == "no-transport"
    remedy = "allow more transports" if no_way else "see `torte status` and its log"
    return TransientError(
        "UNAVAILABLE", f"cannot {verb} segment {fault.segment_id} ({fault.message}): {remedy}"
    )
