"""The client's session with the Master: it sends operations and renews the lease.

Operations from one turn of the loop share a message. The lease is timed from when each renewal was
sent, so it expires here before it does at the Master.
"""

from collections.abc import Iterable, Sequence
from hmac import compare_digest
from math import inf

from .._engine.engine import Engine
from .._engine.path_monitor import PathMonitor
from ..errors import TorteError, TransientError
from ..limits import SESSION_VERSION
from ..v1.session_pb2 import Hello, SessionRequest, SessionResponse, Welcome
from ..v1.types_pb2 import Lease, PathReport
from .credentials import Credentials
from .loop import Callback, Loop, Timer, now_ms
from .master_stream import MasterStream
from .operation_log import OperationLog
from .operation_meter import OperationMeter

_LONGEST_RENEWAL_MS = 1000
_RELEASE_DELAY_MS = 2


class Session:
    def __init__(
        self,
        addresses: Sequence[str],
        credentials: Credentials,
        introduction: Hello,
        loop: Loop,
        engine: Engine,
    ) -> None:
        self.log = OperationLog()
        self.meter = OperationMeter()
        self.stream = MasterStream(addresses, credentials, loop, self)
        self.lease: Lease | None = None
        self.connected = False
        # The lease has been given up, and the Master hears nothing more on this stream.
        self._left = False
        # Counts the streams opened.
        self.attempt = 0
        # Why there is no stream at present.
        self.interruption: TorteError | None = None
        # Each is called once, when the Master next confirms a lease or the stream next ends.
        self.watchers: set[Callback] = set()
        # What was granted before the segments or the paths changed may lead the wrong way.
        self.on_segments_changed: Callback = lambda: None
        self.paths = PathMonitor(engine, loop, self._report_paths)
        self.path_report = PathReport()
        self._paths_unsent = False
        self._introduction = introduction
        self._loop = loop
        self._engine = engine
        self._renewals_sent_ms: dict[int, float] = {}
        self._last_renewal = 0
        self._valid_until_ms = -inf
        self._lease_ms = 0
        self._renewal_timer = Timer()
        self._release_timer = Timer()
        loop.end_of_turn = self._flush

    @property
    def lease_is_certain(self) -> bool:
        return now_ms() < self._valid_until_ms

    def release_soon(self, ids: Iterable[int]) -> None:
        """As the log's `release`, but it waits a moment for a message to ride with."""
        if not self.log.releases and not self._release_timer.callback:
            # It only has to wake the loop, whose turn ends in `_flush`.
            self._release_timer = self._loop.after(_RELEASE_DELAY_MS, lambda: None)
        self.log.release(ids)

    def report(self) -> None:
        """Tells the Master now what the next renewal would have, for a client about to leave."""
        if self.connected:
            self._send(self._reports())

    def leave(self) -> None:
        """Ends the lease. Unless the session is closed too, it takes a new one."""
        if self.connected:
            self._send(SessionRequest(leave=True), self.log.take())
            self._left = True

    def close(self) -> None:
        self.leave()
        self._disconnect()
        self.stream.close()

    def opening(self) -> bytes:
        self.attempt += 1
        hello = Hello(
            min_version=SESSION_VERSION,
            max_version=SESSION_VERSION,
            attempt=self.attempt,
            resume=self.lease,
        )
        hello.MergeFrom(self._introduction)
        self.log.declare(hello)
        self._paths_unsent = False
        return SessionRequest(
            hello=hello,
            renewal=self._next_renewal(),
            settled_below=self.log.settled_below,
            paths=self.path_report,
        ).SerializeToString()

    def received(self, message: SessionResponse) -> None:
        if message.HasField("welcome"):
            self._welcome(message.welcome)
        if message.HasField("announcement"):
            self._engine.apply(message.announcement)
            self.paths.apply(message.announcement)
            self.on_segments_changed()
        self.log.answer(message.results)
        if message.renewal:
            self._confirm(message.renewal)

    def interrupted(self, error: TorteError) -> None:
        self._disconnect()
        self.interruption = error
        if not isinstance(error, TransientError):
            self.log.fail(error)
        self._tell_watchers()

    def _report_paths(self, report: PathReport) -> None:
        """The Master hears of it ahead of any later operation."""
        self.path_report, self._paths_unsent = report, True
        self.on_segments_changed()

    def _flush(self) -> None:
        if self._paths_unsent and self.connected:
            self._paths_unsent = False
            self._send(SessionRequest(paths=self.path_report))
        log = self.log
        if not log.unsent and (not log.releases or self._release_timer.callback):
            return
        # A change sent under a lease that has ended would have an outcome that nobody knows.
        if not (self.connected and self.lease_is_certain):
            return
        self._release_timer.cancel()
        while log.unsent or log.releases:
            self._send(SessionRequest(), log.take())

    def _send(self, message: SessionRequest, operations: bytes = b"") -> None:
        message.settled_below = self.log.settled_below
        self.stream.send(message.SerializeToString() + operations)

    def _next_renewal(self) -> int:
        self._last_renewal += 1
        self._renewals_sent_ms[self._last_renewal] = now_ms()
        return self._last_renewal

    def _renew_later(self) -> None:
        delay_ms = min(self._lease_ms / 4, _LONGEST_RENEWAL_MS)
        self._renewal_timer = self._loop.after(delay_ms, self._renew)

    def _reports(self) -> SessionRequest:
        transports = self._engine.report()
        activity = None if self._left else self.meter.take(transports.bytes_by_transport)
        return SessionRequest(transports=transports, activity=activity)

    def _renew(self) -> None:
        self.stream.present_new_token()
        message = self._reports()
        message.renewal = self._next_renewal()
        self._send(message)
        self.stream.expect_answer()
        self._renew_later()

    def _welcome(self, welcome: Welcome) -> None:
        fresh = self.lease is None or not compare_digest(self.lease.secret, welcome.lease.secret)
        self.lease = welcome.lease
        self._lease_ms = welcome.lease_ms
        self.connected = True
        self._left = False
        self.interruption = None
        if fresh:
            self.log.lease_ended()
            self.paths.begin_lease()
            self._engine.begin_lease(welcome.lease)
        self._renew_later()

    def _confirm(self, renewal: int) -> None:
        for number in [number for number in self._renewals_sent_ms if number <= renewal]:
            self._valid_until_ms = self._renewals_sent_ms.pop(number) + self._lease_ms
        self._tell_watchers()

    def _tell_watchers(self) -> None:
        watchers, self.watchers = self.watchers, set()
        for watcher in watchers:
            watcher()

    def _disconnect(self) -> None:
        self.connected = False
        self._renewal_timer.cancel()
        self._renewals_sent_ms.clear()
