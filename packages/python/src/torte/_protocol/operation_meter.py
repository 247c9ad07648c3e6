"""Counts what a client has done since it last told the Master. A report is taken once and never
sent again, so a broken stream can lose one but nothing is counted twice.
"""

from collections import Counter
from collections.abc import Mapping

from ..v1.session_pb2 import ActivityReport, OperationReport
from ..v1.types_pb2 import ErrorCode

# The buckets end at 16 microseconds, 32, and so on, and the last takes the rest.
_FIRST_BOUND_BITS = 4
_BUCKETS = 23
_NUMBERS = {name.removeprefix("ERROR_CODE_"): number for name, number in ErrorCode.items()}


class _Row:
    __slots__ = ("latency", "moved_bytes", "outcomes", "total_us")

    def __init__(self) -> None:
        self.outcomes = [0] * len(_NUMBERS)
        self.latency = [0] * _BUCKETS
        self.total_us = 0
        self.moved_bytes = 0


class OperationMeter:
    def __init__(self) -> None:
        self._rows: dict[str, _Row] = {}
        self._reported_bytes: Counter[str] = Counter()

    def record(
        self, operation: str, count: int, codes: list[str], elapsed_ms: float, moved_bytes: int
    ) -> None:
        """For `count` operations that ended together. `codes` has one for each that failed."""
        row = self._rows.get(operation) or self._rows.setdefault(operation, _Row())
        row.outcomes[0] += count - len(codes)
        for code in codes:
            row.outcomes[_NUMBERS[code]] += 1
        elapsed_us = round(elapsed_ms * 1000)
        bucket = (elapsed_us - 1).bit_length() - _FIRST_BOUND_BITS
        row.latency[min(max(bucket, 0), _BUCKETS - 1)] += count
        row.total_us += elapsed_us * count
        row.moved_bytes += moved_bytes

    def take(self, moved_bytes: Mapping[str, int]) -> ActivityReport | None:
        """`moved_bytes` is by transport, since the client began. None if nothing has happened."""
        # A total dips when a probe that it had counted ends.
        moved = Counter(moved_bytes) - self._reported_bytes
        self._reported_bytes += moved
        rows, self._rows = self._rows, {}
        if not rows and not any(moved.values()):
            return None
        operations = [
            OperationReport(
                operation=operation,
                outcomes=row.outcomes,
                latency=row.latency,
                total_us=row.total_us,
                bytes=row.moved_bytes,
            )
            for operation, row in rows.items()
        ]
        return ActivityReport(operations=operations, bytes_by_transport=moved)
