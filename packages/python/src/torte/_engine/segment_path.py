"""What a client believes of its way to one segment: a circuit breaker. A failed or very slow
transfer opens it, and a probe that is answered quickly closes it. A probe only reads, so after a
write's failure the segment is also shunned for a time, which grows while writes keep failing.

Times are in ticks of the path monitor.
"""

from math import inf

from ..limits import MAX_PATH_CAUSE_CHARS
from ..v1.types_pb2 import PathFault, PathKind, SegmentDescriptor

_LEAST_SHUN, _LONGEST_SHUN = 10, 300
_SHUN_GROWTH = 4
_LEAST_PROBE_GAP, _LONGEST_PROBE_GAP = 2, 20


class SegmentPath:
    def __init__(self, descriptor: SegmentDescriptor) -> None:
        self.id = descriptor.id
        self.descriptor = descriptor
        self.fault: PathFault | None = None
        # When the present fault began, the next probe is due, and the probe under way began.
        self.since = 0
        self.probe_at = inf
        self.probing_since: int | None = None
        # The last probe met an error of the medium, which may have been one bad sector.
        self.met_bad_sector = False
        # Bytes that late batches have moved of late. A long queue that moves is not a slow path.
        self.recent_bytes = 0
        self._probe_gap = _LEAST_PROBE_GAP
        self._shun_for = 0
        self._shunned_until = -inf

    def fail(self, now: int, kind: PathKind, readable: bool, cause: str) -> bool:
        """Gives whether the Master must be told."""
        before = self.fault
        if not before:
            self.since = self.probe_at = now
            self._probe_gap = _LEAST_PROBE_GAP
        elif before.cause and before.kind == kind and before.readable == readable:
            return False
        cause = cause[:MAX_PATH_CAUSE_CHARS]
        self.fault = PathFault(kind=kind, segment_id=self.id, readable=readable, cause=cause)
        return True

    def shun(self, now: int) -> None:
        """After a write has failed, or been given up as too slow."""
        if now < self._shunned_until:
            return
        relapse = now - self._shunned_until < _LONGEST_SHUN
        grown = min(_SHUN_GROWTH * self._shun_for, _LONGEST_SHUN)
        self._shun_for = grown if relapse else _LEAST_SHUN
        self._shunned_until = now + self._shun_for

    def probe_later(self, now: int) -> None:
        self.probe_at = now + self._probe_gap
        self._probe_gap = min(2 * self._probe_gap, _LONGEST_PROBE_GAP)

    def recover(self, now: int) -> bool:
        """A probe was answered quickly. Gives whether the Master must be told."""
        fault = self.fault
        if fault and now < self._shunned_until:
            self.probe_at = self._shunned_until
            changed, fault.readable = not fault.readable, True
            return changed
        self.fault, self.probe_at = None, inf
        return fault is not None
