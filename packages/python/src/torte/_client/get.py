"""The get operation: looks a key up, which pins its version, and reads the bytes.

The read succeeds only if the checksums matched and the pin held throughout.
"""

from dataclasses import dataclass

from .._engine.buffers import Loan, Span, part_of, unfilled_bytearray
from .._engine.engine import Transfer, Trouble
from .._engine.library import from_buffer
from ..errors import TorteError, TransientError, from_failure, invalid
from ..keys import quote_key
from ..v1.session_pb2 import Operation, Report, Result
from ..v1.transfer_pb2 import Damage
from ..values import Read
from .job import UNFINISHED, Item, Job
from .link import Link, transfer_error
from .retry import retrying

_DAMAGE = ("corrupt", "io")


class GetItem(Item):
    """Its result is a Read, or None for a missing key."""

    __slots__ = ("data", "done", "length", "read", "should_cache", "spans", "touched")

    def __init__(self, key: bytes, spans: list[Span] | None, length: int | None) -> None:
        """Without `spans` it reads into `data`, and without `length` to the end."""
        self.key = key
        self.outcome = UNFINISHED
        self.spans = spans
        self.length = length
        self.data: bytearray | None = None
        # What this attempt has found, and how many bytes of that it has.
        self.read: Read | None = None
        self.done = 0
        # How many bytes of the spans an earlier attempt may have written.
        self.touched = 0
        self.should_cache = False


@dataclass(frozen=True)
class Get:
    link: Link
    loan: Loan
    offset: int
    min_version: int
    allow_stale: bool

    async def run(self, items: list[GetItem], job: Job) -> None:
        async def attempt(items: list[GetItem]) -> None:
            for item in items:
                item.read, item.done = None, 0
            # An object that is read through staging memory takes a round for each window.
            while items:
                await self._round(job, items)
                items = [item for item in items if item.outcome is UNFINISHED]

        await retrying(self.link, job, items, attempt)

    async def _round(self, job: Job, items: list[GetItem]) -> None:
        link = self.link
        with link.asking(job, "lookup", len(items)) as question:
            plain = not (self.offset or self.min_version or self.allow_stale)
            for item, operation in zip(items, question.operations, strict=True):
                lookup = operation.lookup
                lookup.key = item.key
                if item.length is not None:
                    lookup.length = item.length - item.done
                if item.done or not plain:
                    lookup.offset = self.offset + item.done
                    lookup.min_version = self.min_version
                    lookup.allow_stale = self.allow_stale
            while results := await link.answers(job, question):
                ids = [result.id for result in results]
                try:
                    answered = [items[number - question.first_id] for number in ids]
                    await self._read(job, answered, results, ids)
                finally:
                    link.session.release_soon(ids)

    async def _read(
        self, job: Job, items: list[GetItem], results: list[Result], ids: list[int]
    ) -> None:
        link, session = self.link, self.link.session
        reading: list[tuple[GetItem, Result, int, int]] = []
        transfers: list[Transfer] = []
        all_spans: list[Span] = []
        for item, result, number in zip(items, results, ids, strict=True):
            read = self._found(item, result)
            if read is None:
                continue
            start = self.offset + item.done
            length = read.bytes_read - item.done
            if window_end := result.window_end:
                length = min(length, window_end - start)
            if not length:
                item.outcome = read
                continue
            spans = item.spans or [self.loan.borrow_one(item.data, writable=True)]
            if item.done:
                spans = part_of(spans, item.done, length)
            plan, sums = from_buffer(result.plan), from_buffer(result.checksums)
            transfers.append((plan, len(plan), start, length, sums, len(sums), len(spans), False))
            all_spans += spans
            reading.append((item, result, number, length))
        if not transfers:
            return

        attempt = session.attempt
        replannable = any(result.backed or result.window_end for _, result, _, _ in reading)
        troubles = await link.move(job, transfers, all_spans, replannable=replannable)
        if not session.lease_is_certain:
            await link.confirm_lease(job)
        held = session.log.held
        for index, (item, result, number, length) in enumerate(reading):
            if number not in held:
                item.outcome = TransientError("UNAVAILABLE", "the lease ended during the read")
            elif index in troubles and not self._overcame(item, result, troubles[index], attempt):
                item.outcome = job.reason or item.outcome
            else:
                item.done += length
                if item.read and item.done == item.read.bytes_read:
                    item.outcome = item.read

    def _found(self, item: GetItem, result: Result) -> Read | None:
        """What the item is to read. If that is nothing, it has its outcome."""
        version = result.version
        error = from_failure(result.failure) if result.HasField("failure") else None
        if item.read:
            # A replacement may be too short for the offset, which is no fault of the caller's.
            if error and error.code != "INVALID":
                item.outcome = error
            elif error or version != item.read.version:
                message = f"{quote_key(item.key)} changed while it was being read"
                item.outcome = TransientError("UNAVAILABLE", message)
            else:
                return item.read
            return None
        if error or not version:
            if error and error.code == "VERSION_NOT_READY":
                error = TorteError(error.code, error.message, version or -1)
            item.should_cache = result.should_cache
            item.outcome = error
            return None

        size = result.size
        length = size - self.offset
        if item.length is not None and item.length < length:
            length = item.length
        if item.spans is None:
            try:
                # The loan holds every buffer until the call ends, so attempts share one.
                if item.data is None or len(item.data) != length:
                    item.data = unfilled_bytearray(length)
            except MemoryError:
                message = f"{length} bytes of {quote_key(item.key)} do not fit in memory"
                item.outcome = invalid(f"{message}: read a range")
                return None
        elif length < item.touched:
            # The caller's bytes past the object's end must be left as they were.
            item.outcome = TorteError(
                "UNAVAILABLE",
                f"{quote_key(item.key)} was replaced by a shorter object while a read was "
                "retried: get it again",
            )
            return None
        item.touched = length
        item.read = Read(version, size, length)
        return item.read

    def _overcame(self, item: GetItem, found: Result, trouble: Trouble, attempt: int) -> bool:
        """Reports bad copies. If no other copy worked, the item has its outcome."""
        faults = [fault for fault in trouble.faults if fault.cause != "canceled"]
        damage = [
            Damage(segment_id=f.segment_id, offset=f.target_offset, unreadable=f.cause == "io")
            for f in faults
            if f.cause in _DAMAGE
        ]
        if damage and not found.window_end:
            report = Report(key=item.key, version=found.version, damage=damage)
            self.link.tell(Operation(report=report))
        if trouble.complete:
            return True
        # A Master back from a power cut may never have heard of this version, and have reused its
        # blocks.
        if damage and len(damage) == len(faults) and self.link.session.attempt == attempt:
            item.outcome = (TransientError if found.backed else TorteError)(
                "CORRUPT",
                f"version {found.version} of {quote_key(item.key)} has a shard with no intact "
                f"copy (segment {faults[0].segment_id}: {faults[0].message}): put the key again",
            )
        else:
            item.outcome = transfer_error("read", faults)
        return False
