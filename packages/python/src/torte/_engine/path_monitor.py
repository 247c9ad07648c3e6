"""Watches a client's transfers, and finds the segments that it cannot reach or reaches very slowly.
The Master is told, and plans round them for this client alone, until a probe finds each working.

It keeps the rules of packages/engine/paths, but sees and cancels only whole batches. Time is
counted in ticks of a timer, so a client that is itself stalled blames nobody.
"""

from collections.abc import Callable
from functools import partial
from math import inf

from .._protocol.loop import Loop, Timer
from ..limits import KIB, MAX_PATH_FAULTS, MIB
from ..v1 import types_pb2 as wire
from .buffers import Span
from .engine import Engine, Fault, Transfer, Troubles
from .flight import Flight, segments_in
from .segment_path import SegmentPath

_TICK_MS = 100
# A path is very slow below 8 MiB a second.
_SLOW_BYTES_PER_TICK = 0.8 * MIB
# Ticks beyond what its bytes need at that rate: before a batch is late, and a write given up.
_LATE_AFTER, _GIVE_UP_AFTER = 2, 10
# The ticks over which `recent_bytes` is averaged.
_RECENT_TICKS = 5
_LEAST_COUNTED_BYTES = 16 * KIB
_PROBE_BYTES = MIB
_SLOW_PROBE_TICKS = 3
_BROKEN = ("unreachable", "stalled", "denied", "no-transport", "unknown-segment")
_VERY_SLOW = "transfers are very slow"
_DATA, _DISK = wire.PATH_KIND_DATA, wire.PATH_KIND_DISK


class PathMonitor:
    def __init__(
        self, engine: Engine, loop: Loop, changed: Callable[[wire.PathReport], None]
    ) -> None:
        self._engine = engine
        self._loop = loop
        self._changed = changed
        self._paths: dict[int, SegmentPath] = {}
        # The only paths that a tick looks at: those with a fault, a probe or late batches.
        self._watched: set[SegmentPath] = set()
        # The oldest first.
        self._flights: dict[int, Flight] = {}
        self._now = 0
        self._timer = Timer()
        self._probe_count = 0
        # What the engine had moved by the last tick, and when it last moved at a fair rate.
        self._moved_bytes = 0
        self._moved_at = 0

    def begin_lease(self) -> None:
        for segment_id in list(self._paths):
            self._forget(segment_id)

    def apply(self, announcement: wire.Announcement) -> None:
        """After the engine has."""
        for segment in announcement.added:
            self._add(segment)
        for segment_id in self._paths.keys() - self._engine.segments:
            self._forget(segment_id)

    def submit(
        self,
        transfers: list[Transfer],
        spans: list[Span],
        done: Callable[[Troubles], None],
        tried: frozenset[int],
        replannable: bool,
    ) -> int:
        """As the engine's. `tried` are segments that have failed this job before."""
        if self._watched:
            tried |= {path.id for path in self._watched if self._is_long_faulty(path)}
        flight = Flight(transfers, done, self._now, tried, replannable)
        batch = self._engine.submit(transfers, spans, partial(self._ended, flight))
        if self._engine.is_running(batch):
            flight.batch = batch
            self._flights[batch] = flight
            self._keep_ticking()
        return batch

    def _is_long_faulty(self, path: SegmentPath) -> bool:
        """The Master has surely heard of it, so a plan names it only for want of another."""
        return path.fault is not None and self._now - path.since > 2

    def _add(self, segment: wire.SegmentDescriptor) -> None:
        known = self._paths.get(segment.id)
        left_alone = segment.health == wire.SEGMENT_HEALTH_FAILED
        # A new credential is from a new process, of which nothing is known.
        if left_alone or (known and known.descriptor.credential != segment.credential):
            self._forget(segment.id)
            known = None
        if left_alone or segment.tier == wire.TIER_EXPOSED:
            return
        was_doubted = known and known.descriptor.health == wire.SEGMENT_HEALTH_DOUBTED
        path = self._paths[segment.id] = known or SegmentPath(segment)
        path.descriptor = segment
        if segment.health == wire.SEGMENT_HEALTH_DOUBTED and not (was_doubted or path.fault):
            self._fail(path, _DATA, True, "")
        if path.fault:
            self._probe(path)

    def _ended(self, flight: Flight, troubles: Troubles) -> None:
        self._flights.pop(flight.batch, None)
        if flight.late and not troubles:
            for path in self._paths_of(flight):
                path.recent_bytes += max(flight.bytes_by_segment[path.id], _LEAST_COUNTED_BYTES)
        for index, (complete, faults) in troubles.items():
            if flight.blamed and not complete:
                faults[:] = _blame_slowness(flight, index, faults)
            for fault in faults:
                self._judge(fault, flight.transfers[index][7])
        flight.done(troubles)

    def _judge(self, fault: Fault, writes: bool) -> None:
        path = self._paths.get(fault.segment_id)
        if not path or not (fault.cause == "io" or fault.cause in _BROKEN):
            return
        if writes:
            path.shun(self._now)
        if fault.message == _VERY_SLOW:
            self._impair(path, _DATA, _VERY_SLOW)
        elif fault.cause != "io":
            self._fail(path, _DATA, False, fault.message)
        elif writes:
            self._impair(path, _DISK, fault.message)
        else:
            self._probe(path)

    def _impair(self, path: SegmentPath, kind: wire.PathKind, cause: str) -> None:
        """Says that a path is slow or fails writes, unless worse is known of it."""
        if not path.fault or path.fault.readable:
            self._fail(path, kind, True, cause)

    def _fail(self, path: SegmentPath, kind: wire.PathKind, readable: bool, cause: str) -> None:
        self._watch(path)
        if path.fail(self._now, kind, readable, cause):
            self._report()

    def _forget(self, segment_id: int) -> None:
        if path := self._paths.pop(segment_id, None):
            self._watched.discard(path)
            if path.fault:
                self._report()

    def _report(self) -> None:
        faults = [path.fault for path in self._watched if path.fault]
        self._changed(wire.PathReport(faults=faults[:MAX_PATH_FAULTS]))

    def _watch(self, path: SegmentPath) -> None:
        self._watched.add(path)
        self._keep_ticking()

    def _keep_ticking(self) -> None:
        if not self._timer.callback:
            self._timer = self._loop.after(_TICK_MS, self._tick)

    def _tick(self) -> None:
        self._now += 1
        if self._flights:
            self._watch_flights()
        for path in list(self._watched):
            self._watch_path(path)
        if self._flights or self._watched:
            self._keep_ticking()

    def _watch_flights(self) -> None:
        """A segment is judged by its oldest batch, since the others may only be behind that."""
        before, self._moved_bytes = self._moved_bytes, self._engine.moved_bytes()
        if self._moved_bytes - before >= _SLOW_BYTES_PER_TICK:
            self._moved_at = self._now
        is_slow: dict[SegmentPath, bool] = {}
        for flight in list(self._flights.values()):
            if self._now - flight.began < _LATE_AFTER:
                break
            flight.late = True
            # While the engine moves nothing, a batch gets no longer than its longest transfer.
            overdue = self._now - min(
                flight.began + sum(flight.lengths) / _SLOW_BYTES_PER_TICK,
                max(flight.began, self._moved_at) + max(flight.lengths) / _SLOW_BYTES_PER_TICK,
            )
            suspects = []
            for path in self._paths_of(flight):
                self._watched.add(path)
                if is_slow.setdefault(path, overdue >= _LATE_AFTER and not _is_moving(path)):
                    if not path.fault:
                        self._probe(path)
                    failing = path.fault or (flight.writes and overdue >= _GIVE_UP_AFTER)
                    if failing and path.id not in flight.patient_with:
                        suspects.append(path)
            if flight.is_planned and not flight.blamed and self._can_go_round(flight, suspects):
                flight.blamed = frozenset(path.id for path in suspects)
                self._engine.cancel(flight.batch)

    def _can_go_round(self, flight: Flight, suspects: list[SegmentPath]) -> bool:
        """Whether another try would keep some transfer off a suspect."""
        if not suspects:
            return False
        if flight.replannable and any(map(self._is_long_faulty, suspects)):
            return True
        sound = {path.id for path in self._paths.values() if not path.fault}
        for shards in flight.holders:
            met = [path for path in suspects if path.id in segments_in(shards)]
            if flight.writes:
                if any(self._can_replace(path, shards) for path in met):
                    return True
            elif met and all(sound.intersection(copies) for copies in shards):
                return True
        return False

    def _can_replace(self, slow: SegmentPath, shards: list[list[int]]) -> bool:
        """Only the copies of one shard in one tier must be on different providers."""
        shard = next(copies for copies in shards if slow.id in copies)
        tier = [
            path for path in self._paths.values() if path.descriptor.tier == slow.descriptor.tier
        ]
        taken = {path.descriptor.provider for path in tier if path.id in shard}
        return any(not path.fault and path.descriptor.provider not in taken for path in tier)

    def _watch_path(self, path: SegmentPath) -> None:
        since = path.probing_since
        if since is not None and self._now - since > _SLOW_PROBE_TICKS and not _is_moving(path):
            self._impair(path, _DATA, _VERY_SLOW)
        if self._now >= path.probe_at:
            self._probe(path)
        path.recent_bytes = path.recent_bytes * (_RECENT_TICKS - 1) // _RECENT_TICKS
        idle = path.probe_at == inf and path.probing_since is None
        if idle and not path.fault and not path.recent_bytes:
            self._watched.discard(path)

    def _probe(self, path: SegmentPath) -> None:
        if path.probing_since is not None:
            return
        path.probing_since, path.probe_at = self._now, inf
        self._watch(path)
        size_bytes = path.descriptor.size_bytes
        length = min(_PROBE_BYTES, size_bytes)
        # Each at another place, so that one bad sector does not pass for a dead disk.
        self._probe_count += 1
        offset = self._probe_count % (size_bytes // length) * length
        self._engine.probe(path.id, offset, length, partial(self._probed, path, self._now))

    def _probed(self, path: SegmentPath, began: int, fault: Fault | None) -> None:
        path.probing_since = None
        if self._paths.get(path.id) is not path:
            return
        met_before = path.met_bad_sector
        path.met_bad_sector = fault is not None and fault.cause == "io"
        if not fault and (self._now - began <= _SLOW_PROBE_TICKS or _is_moving(path)):
            if path.recover(self._now):
                self._report()
            return
        if not fault:
            self._fail(path, _DATA, True, _VERY_SLOW)
        elif met_before and path.met_bad_sector:
            self._fail(path, _DISK, False, fault.message)
        elif fault.cause in _BROKEN:
            self._fail(path, _DATA, False, fault.message)
        path.probe_later(self._now)

    def _paths_of(self, flight: Flight) -> list[SegmentPath]:
        return [self._paths[each] for each in flight.bytes_by_segment if each in self._paths]


def _is_moving(path: SegmentPath) -> bool:
    return path.recent_bytes >= _RECENT_TICKS * _SLOW_BYTES_PER_TICK


def _blame_slowness(flight: Flight, index: int, faults: list[Fault]) -> list[Fault]:
    """A canceled write names the copies still on their way, but a canceled read names none."""
    if not faults:
        own = segments_in(flight.holders[index]) & flight.blamed
        faults = [Fault("canceled", _VERY_SLOW, each, 0, 0) for each in own]
    return [
        fault._replace(cause="stalled", message=_VERY_SLOW)
        if fault.cause == "canceled" and fault.segment_id in flight.blamed
        else fault
        for fault in faults
    ]
