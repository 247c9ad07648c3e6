"""The put operation: allocates space, writes the bytes and commits.

If it fails, the space is released when no write can still land in it, and otherwise handed to the
Master to fence.
"""

from collections.abc import Callable
from dataclasses import dataclass

from .._engine.buffers import Span, part_of
from .._engine.engine import Fault, Transfer
from .._engine.library import from_buffer
from ..errors import from_failure
from ..limits import CHECKSUM_SPAN_BYTES, MAX_ALLOCATION_BYTES
from ..v1.session_pb2 import Abort, Allocate, Commit, Operation, Result
from ..v1.types_pb2 import FLUSH_MODE_EAGER, OpenConnection
from .flushes import await_flushes
from .job import UNFINISHED, Item, Job
from .link import Link, transfer_error
from .retry import retrying


class PutItem(Item):
    """Its result is the new version."""

    __slots__ = ("allocations", "avoid", "checksums", "size", "spans", "written")

    def __init__(self, key: bytes, spans: list[Span], size: int) -> None:
        self.key = key
        self.outcome = UNFINISHED
        self.spans = spans
        self.size = size
        # The segments that have failed it.
        self.avoid: frozenset[int] = frozenset()
        # The ranges of this attempt, every copy of which has been acknowledged.
        self.allocations: list[int] = []
        self.checksums = b""
        self.written = 0


@dataclass(frozen=True)
class Put:
    link: Link
    # What every commit has in common.
    commit: Commit
    # Is told of each version before any wait for the backing store.
    committed: Callable[[int], None] | None = None

    async def run(self, items: list[PutItem], job: Job) -> None:
        async def attempt(items: list[PutItem]) -> None:
            try:
                await self._commit(job, [item for item in items if not item.size])
                # An object that is larger than one allocation takes a round for each.
                while unwritten := [item for item in items if item.outcome is UNFINISHED]:
                    await self._round(job, unwritten)
            finally:
                for item in items:
                    if not isinstance(item.outcome, int):
                        self.link.session.log.release(item.allocations)
                        item.allocations, item.checksums, item.written = [], b"", 0

        eager = self.commit.config.flush == FLUSH_MODE_EAGER
        try:
            await retrying(self.link, job, items, attempt)
        finally:
            # Even once the job is stopped, no item may look flushed when it is not.
            if eager:
                await await_flushes(self.link, job, items)

    async def _round(self, job: Job, items: list[PutItem]) -> None:
        if grants := self._spare_grants(items):
            return await self._commit(job, await self._write(job, items, grants))
        with self.link.asking(job, "allocate", len(items)) as question:
            common = Allocate(config=self.commit.config)
            for item, operation in zip(items, question.operations, strict=True):
                allocate = operation.allocate
                allocate.CopyFrom(common)
                allocate.length = item.size
                if item.size > MAX_ALLOCATION_BYTES:
                    allocate.offset = item.written
                    allocate.length = min(MAX_ALLOCATION_BYTES, item.size - item.written)
                    allocate.follows = item.allocations[-1] if item.allocations else 0
                    allocate.object_bytes = item.size
                if item.avoid:
                    allocate.avoid.extend(item.avoid)
            while results := await self.link.answers(job, question):
                answered = [items[result.id - question.first_id] for result in results]
                await self._commit(job, await self._write(job, answered, results))

    def _spare_grants(self, items: list[PutItem]) -> list[Result]:
        size = items[0].size
        if any(item.size != size or item.avoid for item in items):
            return []
        return self.link.spares.take(size, self.commit.config, len(items))

    async def _write(self, job: Job, items: list[PutItem], results: list[Result]) -> list[PutItem]:
        """Gives the items that are now written whole."""
        held = self.link.session.log.held
        writing: list[tuple[PutItem, int, int, bytearray]] = []
        transfers: list[Transfer] = []
        all_spans: list[Span] = []
        tried: frozenset[int] = frozenset()
        for item, result in zip(items, results, strict=True):
            number = result.id
            # A new lease may have begun since the answer came, and must not serve this plan.
            if number not in held:
                failed = result.HasField("failure")
                item.outcome = (
                    from_failure(result.failure) if failed else transfer_error("write to", [])
                )
                continue
            item.allocations.append(number)
            start, length, spans = item.written, item.size, item.spans
            if length > MAX_ALLOCATION_BYTES:
                length = min(MAX_ALLOCATION_BYTES, length - start)
                spans = part_of(spans, start, length)
            checksums = bytearray(4 * -(-length // CHECKSUM_SPAN_BYTES))
            plan, sums = from_buffer(result.plan), from_buffer(checksums)
            transfers.append((plan, len(plan), start, length, sums, len(sums), len(spans), True))
            all_spans += spans
            if item.avoid:
                tried |= item.avoid
            writing.append((item, number, length, checksums))
        if not transfers:
            return []

        troubles = await self.link.move(job, transfers, all_spans, tried)
        whole = []
        for index, (item, number, length, checksums) in enumerate(writing):
            if index in troubles and not troubles[index].complete:
                faults = troubles[index].faults
                item.avoid |= _segments_of(faults, "canceled")
                item.outcome = job.reason or transfer_error("write to", faults)
                self._abandon(item, number, faults)
                if faults and not job.reason:
                    self.link.spares.give_back()
                continue
            item.checksums += checksums
            item.written += length
            if item.written == item.size:
                whole.append(item)
        return whole

    async def _commit(self, job: Job, items: list[PutItem]) -> None:
        if not items:
            return
        with self.link.asking(job, "commit", len(items)) as question:
            for item, operation in zip(items, question.operations, strict=True):
                commit = operation.commit
                commit.CopyFrom(self.commit)
                commit.key = item.key
                commit.allocations.extend(item.allocations)
                commit.checksums = item.checksums
            while results := await self.link.answers(job, question):
                for result in results:
                    version = result.version
                    item = items[result.id - question.first_id]
                    item.outcome = version or from_failure(result.failure)
                    if version and self.committed:
                        self.committed(version)

    def _abandon(self, item: PutItem, allocation: int, faults: list[Fault]) -> None:
        if not faults or allocation not in self.link.session.log.held:
            return
        # Only the Master may free it now.
        item.allocations.remove(allocation)
        open_ones = {(f.segment_id, f.connection_id) for f in faults if f.connection_id}
        abort = Abort(
            allocation=allocation,
            connections=[OpenConnection(segment_id=s, connection_id=c) for s, c in open_ones],
            failed_segments=_segments_of(faults, "canceled", "no-transport"),
        )
        self.link.tell(Operation(abort=abort))


def _segments_of(faults: list[Fault], *ignored_causes: str) -> set[int]:
    return {fault.segment_id for fault in faults if fault.cause not in ignored_causes}
