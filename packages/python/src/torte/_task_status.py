"""What the task API makes of a native call's items."""

from collections.abc import Sequence
from typing import NamedTuple

from . import _native
from ._options import MAX_U32, check_count
from .errors import ErrorCode, TorteError, invalid
from .limits import MAX_REQUESTS_PER_BATCH
from .values import RequestStatus, TaskState, TaskStatus, TransferRequest

_STATE_OF: dict[ErrorCode, TaskState] = {
    "INVALID": "INVALID",
    "CANCELED": "CANCELED",
    "TIMEOUT": "TIMEOUT",
}


class Item(NamedTuple):
    error: TorteError | None
    flags: int
    version: int
    size: int
    bytes: int
    dram_replicated: int
    nvmeof_replicated: int


def check_requests(
    given: object, statuses: list[RequestStatus]
) -> tuple[list[tuple[int, bool, int]], list[object]]:
    """Adds a status for each, and gives the targets and buffers of those that are well formed."""
    if not isinstance(given, list | tuple) or len(given) > MAX_REQUESTS_PER_BATCH:
        raise invalid(f"a batch is a list of at most {MAX_REQUESTS_PER_BATCH} TransferRequests")
    targets, buffers = [], []
    for request in given:
        try:
            if not isinstance(request, TransferRequest) or request.opcode not in ("READ", "WRITE"):
                raise invalid("a request is a TransferRequest whose opcode is 'READ' or 'WRITE'")
            write = request.opcode == "WRITE"
            segment_id = check_count("segment_id", request.segment_id, MAX_U32)
            offset = check_count("offset", request.offset)
            _native.check_buffers(request.buffer, not write)
        except TorteError as error:
            statuses.append(RequestStatus("INVALID", error=invalid(error.message)))
        else:
            statuses.append(RequestStatus())
            targets.append((segment_id, write, offset))
            buffers.append(request.buffer)
    return targets, buffers


def refuse(status: TaskStatus, error: TorteError) -> None:
    """For a task that never started."""
    status.error, status.state = error, _state_of(error)
    for request in status.requests or ():
        if request.state == "WAITING":
            request.state = status.state


def update(status: TaskStatus, items: Sequence[Item], ended: bool) -> None:
    """`status` is as it was when its task started."""
    error = _update_requests(status, items) if status.requests is not None else None
    if status.requests is None:
        [item] = items
        error = item.error
        status.version = item.version or -1
        if status.kind == "get":
            status.size, status.bytes_read = item.size, item.bytes
            status.should_cache = bool(item.flags & _native.SHOULD_CACHE)
            if not error and not item.version:
                error = TorteError("NOT_FOUND", f"there is no key {status.key!r}")
        elif status.kind == "delete":
            status.existed = item.version != 0
        else:
            status.dram_replicated = item.dram_replicated
            status.nvmeof_replicated = item.nvmeof_replicated
            status.flushed = bool(item.flags & _native.FLUSHED)
    if ended:
        status.error, status.state = error, _state_of(error)
    elif any(item.flags & _native.STARTED for item in items):
        status.state = "PENDING"


def _update_requests(status: TaskStatus, items: Sequence[Item]) -> TorteError | None:
    """Gives the whole task's error."""
    remaining, stopped = iter(items), None
    requests = status.requests = list(status.requests or ())
    for at, request in enumerate(requests):
        if request.error:
            continue
        error, flags, _, _, moved, _, _ = next(remaining)
        state: TaskState = "PENDING" if flags & _native.STARTED else "WAITING"
        if flags & _native.ENDED:
            state = "INVALID" if flags & _native.REFUSED else _state_of(error)
        if state in ("CANCELED", "TIMEOUT"):
            stopped, error = error, None
        requests[at] = RequestStatus(state, moved, error)
    failed = [(at, request.error) for at, request in enumerate(requests) if request.error]
    if stopped or not failed:
        return stopped
    at, cause = failed[0]
    message = f"{len(failed)} of {len(requests)} requests failed; request {at}: {cause}"
    return TorteError(cause.code, message)


def _state_of(error: TorteError | None) -> TaskState:
    return _STATE_OF.get(error.code, "FAILED") if error else "COMPLETE"
