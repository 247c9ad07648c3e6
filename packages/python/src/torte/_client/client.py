"""Passes work from callers' threads to the loop, from joining a cluster to leaving it."""

import atexit
import os
import threading
import time
from collections.abc import Sequence
from functools import partial

from .._engine.engine import TRANSPORTS, Engine, EngineOptions
from .._protocol.credentials import Credentials
from .._protocol.loop import Loop, now_ms
from .._protocol.session import Session
from ..errors import TorteError, TransientError, UnreachableError, invalid
from ..v1.session_pb2 import Hello
from .job import Item, Job
from .latch import Latch
from .link import Link

# If nothing at all answers for this long, there is no Master to wait for.
_UNREACHABLE_MS = 2000
# How long closing lets unfinished jobs wait for a Master that is out of reach.
_CLOSE_PATIENCE_MS = 3000
_CANCEL_POLL_S = 0.001

_open: set["Client"] = set()


class Client:
    def __init__(
        self,
        addresses: Sequence[str],
        credentials: Credentials,
        hello: Hello,
        engine: EngineOptions,
        timeout_ms: float,
    ) -> None:
        if any(client._pid != os.getpid() for client in _open.copy()):
            raise invalid(
                "this process was forked while its parent had a Store open, which gRPC does not "
                "support: connect only after forking, or start processes with the 'spawn' method"
            )
        self._pid: int = os.getpid()
        self._addresses = addresses
        # Makes sure that no job is posted after the closing is. A finalizer may take it again.
        self._lock = threading.RLock()
        self._closing = False
        self._moved: dict[str, int] = {}
        self._loop = loop = Loop()
        self._engine = Engine(engine, loop.post)
        session = Session(addresses, credentials, hello, loop, self._engine)
        self.link = Link(loop, session, self._engine, timeout_ms)
        _open.add(self)
        loop.thread.start()

    def join(self) -> None:
        """Waits out an election or a Master's start, but not the absence of any Master."""
        item = Item(b"")
        self.run([Job(partial(self._join, item), [item])])
        error = item.outcome
        if not isinstance(error, TorteError):
            return
        if error.code != "TIMEOUT" and not isinstance(error, TransientError):
            raise error
        raise TorteError(
            "UNAVAILABLE",
            f"cannot reach a Master at {', '.join(self._addresses)}: {error}. "
            "Start one with `torte up`, or name yours with master= or TORTE_MASTER",
        )

    def check_process(self) -> None:
        if os.getpid() != self._pid:
            raise invalid(
                "this Store was opened before a fork, and its threads stayed in the parent: "
                "connect only after forking, or start processes with the 'spawn' method"
            )

    def submit(self, jobs: Sequence[Job]) -> None:
        self.check_process()
        with self._lock:
            if self._closing:
                raise _closed()
            for job in jobs:
                job.phase = "posted"
            self._loop.post(partial(self._submit, jobs))
            # A signal's handler may have closed the store since the check above.
            if self._closing and jobs and jobs[0].phase == "posted":
                raise _closed()

    def cancel(self, jobs: Sequence[Job], reason: str) -> None:
        for job in jobs:
            self._loop.post(partial(self.link.scheduler.stop, job, TorteError("CANCELED", reason)))

    def run(self, jobs: Sequence[Job]) -> None:
        """Even when interrupted, it returns only once the engine has let go of the buffers."""
        unfinished = len(jobs)
        ended = Latch()

        def count() -> None:
            nonlocal unfinished
            unfinished -= 1
            if not unfinished:
                ended.open()

        for job in jobs:
            job.on_end = count
        try:
            self.submit(jobs)
            if jobs:
                ended.wait()
        except BaseException:
            # A signal's handler may raise anything, a TorteError too.
            if all(job.phase == "new" for job in jobs):
                raise
            self.cancel(jobs, "the call was interrupted")
            while unfinished and self._loop.thread.is_alive():
                time.sleep(_CANCEL_POLL_S)
            raise

    def bytes_by_transport(self) -> dict[str, int]:
        async def ask(_: Job) -> None:
            self._count_moved()

        self.check_process()
        try:
            self.run([Job(ask, [])])
        except TorteError:
            # It is closing already, and takes the last count on its way out.
            self.close()
        return {name: self._moved.get(name, 0) for name in TRANSPORTS}

    def begin_closing(self) -> None:
        """Lets unfinished jobs end first."""
        if os.getpid() != self._pid:
            return
        with self._lock:
            if not self._closing:
                self._closing = True
                self._loop.post(self._drain)

    def close(self) -> None:
        self.begin_closing()
        if os.getpid() == self._pid:
            self._loop.thread.join()

    def _submit(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            self.link.scheduler.submit(job)

    async def _join(self, item: Item, job: Job) -> None:
        session = self.link.session
        session.stream.open()
        answered_ms, refusals = now_ms(), 0
        while not session.lease_is_certain:
            await self.link.session_change(job)
            error = session.interruption
            if error and not isinstance(error, TransientError):
                raise error
            if not isinstance(error, UnreachableError):
                answered_ms, refusals = now_ms(), 0
                continue
            refusals += 1
            if refusals > 2 * len(self._addresses) and now_ms() - answered_ms > _UNREACHABLE_MS:
                raise error
        item.outcome = None

    def _count_moved(self) -> None:
        self._moved = dict(self._engine.report().bytes_by_transport)

    def _drain(self) -> None:
        def watch() -> None:
            if not self.link.session.connected:
                self.link.scheduler.stop_all(TorteError("CANCELED", "the store was closed"))
            self._loop.after(_CLOSE_PATIENCE_MS, watch)

        self._loop.after(_CLOSE_PATIENCE_MS, watch)
        self.link.scheduler.when_idle(self._shut_down)

    def _shut_down(self) -> None:
        self._loop.stop()
        self._count_moved()
        self.link.session.report()
        self._engine.close()
        self.link.session.close()
        _open.discard(self)


def _closed() -> TorteError:
    return TorteError("UNAVAILABLE", "the store is closed: connect again")


@atexit.register
def _close_all() -> None:
    """The interpreter must not free buffers that the engine still uses."""
    for client in _open.copy():
        client.close()
