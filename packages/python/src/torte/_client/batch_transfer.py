"""Transfers between the caller's buffers and exposed segments. The Master says which may run, and
this client's engine runs them. Each request ends by itself, and none is repeated.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .._engine.buffers import Loan, Span
from .._engine.engine import PLAN_ENTRY, Transfer
from .._engine.library import ffi
from ..errors import TorteError, from_failure, invalid
from ..limits import MAX_REQUESTS_PER_BATCH, MIB
from ..v1 import transfer_pb2
from ..v1.session_pb2 import CheckTransfers, Operation
from ..values import RequestStatus, TransferRequest
from .arguments import MAX_U32, check_count
from .job import Item, Job
from .link import Link, transfer_error
from .retry import retrying

# A request moves in parts, so that its `bytes` advance.
_PART_BYTES = 4 * MIB
_PARTS_AT_ONCE = 256


class Request(NamedTuple):
    write: bool
    span: Span
    segment_id: int
    offset: int
    status: RequestStatus


def check_requests(given: object, loan: Loan, statuses: list[RequestStatus]) -> list[Request]:
    """Adds a status for each, and gives those that are well formed."""
    if not isinstance(given, list | tuple) or len(given) > MAX_REQUESTS_PER_BATCH:
        raise invalid(f"a batch is a list of at most {MAX_REQUESTS_PER_BATCH} TransferRequests")
    requests = []
    for request in given:
        statuses.append(status := RequestStatus())
        try:
            if not isinstance(request, TransferRequest) or request.opcode not in ("READ", "WRITE"):
                raise invalid("a request is a TransferRequest whose opcode is 'READ' or 'WRITE'")
            write = request.opcode == "WRITE"
            segment_id = check_count("segment_id", request.segment_id, MAX_U32)
            offset = check_count("offset", request.offset)
            span = loan.borrow_one(request.buffer, writable=not write)
            requests.append(Request(write, span, segment_id, offset, status))
        except TorteError as error:
            status.state, status.error = "INVALID", invalid(error.message)
    return requests


async def batch_transfer(
    link: Link, requests: list[Request], statuses: list[RequestStatus], items: list[Item], job: Job
) -> None:
    async def attempt(_: list[Item]) -> None:
        await _admit(link, job, requests)
        await _move(link, job, requests)
        items[0].outcome = _first_failure(statuses)

    for request in requests:
        request.status.state = "PENDING"
    await retrying(link, job, items, attempt)


async def _admit(link: Link, job: Job, requests: list[Request]) -> None:
    if not requests:
        return
    check = CheckTransfers()
    for write, (_, length), segment_id, offset, _ in requests:
        opcode = transfer_pb2.OPCODE_WRITE if write else transfer_pb2.OPCODE_READ
        check.requests.add(
            opcode=opcode, target_segment_id=segment_id, target_offset=offset, length=length
        )
    result = await link.ask(job, Operation(check_transfers=check))
    for request, verdict in zip(requests, result.transfers.requests, strict=True):
        if verdict.state != transfer_pb2.REQUEST_STATE_PENDING:
            request.status.state, request.status.error = "INVALID", from_failure(verdict.failure)
        elif request.span[1] == 0:
            request.status.state = "COMPLETE"


def _parts_of(requests: list[Request]) -> Iterator[tuple[Request, int, int]]:
    for request in requests:
        for at in range(0, request.span[1], _PART_BYTES):
            if request.status.state == "PENDING":
                yield request, at, min(_PART_BYTES, request.span[1] - at)


async def _move(link: Link, job: Job, requests: list[Request]) -> None:
    remaining = _parts_of(requests)
    while parts := list(islice(remaining, _PARTS_AT_ONCE)):
        job.raise_if_stopped()
        transfers: list[Transfer] = []
        for request, at, length in parts:
            plan = PLAN_ENTRY.pack(0, request.offset + at, length, request.segment_id, 0, 0)
            fields = (ffi.from_buffer(plan), len(plan), 0, length, ffi.NULL, 0, 1, request.write)
            transfers.append(fields)
        spans = [(request.span[0] + at, length) for request, at, length in parts]
        troubles = await link.move(job, transfers, spans)
        for index, (request, _, length) in enumerate(parts):
            status = request.status
            if index not in troubles or troubles[index].complete:
                status.bytes += length
                if status.bytes == request.span[1]:
                    status.state = "COMPLETE"
            elif not job.reason:
                verb = "write to" if request.write else "read"
                status.state, status.error = "FAILED", transfer_error(verb, troubles[index].faults)
    if any(request.status.state == "PENDING" for request in requests):
        job.raise_if_stopped()


def _first_failure(statuses: list[RequestStatus]) -> TorteError | None:
    failed = [(at, status.error) for at, status in enumerate(statuses) if status.error]
    if not failed:
        return None
    at, cause = failed[0]
    message = f"{len(failed)} of {len(statuses)} requests failed; request {at}: {cause}"
    return TorteError(cause.code, message)
