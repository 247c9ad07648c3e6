"""Records finished jobs in the operation meter.

Each key counts as an operation that took as long as its job, except that an `exists` is one however
many keys it has.
"""

from .._protocol.loop import now_ms
from .._protocol.operation_meter import OperationMeter
from ..errors import TorteError
from ..values import Read
from .job import Job


def record(meter: OperationMeter, job: Job) -> None:
    operation = job.operation
    if not operation:
        return
    items = job.items[:1] if operation == "exists" else job.items
    codes: list[str] = []
    moved_bytes = 0
    for item in items:
        outcome = item.outcome
        if isinstance(outcome, Read):
            moved_bytes += outcome.bytes_read
        elif isinstance(outcome, TorteError):
            codes.append(outcome.code)
        elif operation == "put":
            moved_bytes += item.size  # type: ignore[attr-defined]
        elif operation == "get":
            codes.append("NOT_FOUND")
    meter.record(operation, len(items), codes, now_ms() - job.made_ms, moved_bytes)
