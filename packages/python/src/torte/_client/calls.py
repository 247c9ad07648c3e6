"""Turns a caller's arguments into jobs.

The task API, the batch forms and the single forms all come through here, on the caller's thread,
and a bad argument raises before anything is done.
"""

from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from .._engine.buffers import Buffers, Loan, Span
from ..errors import invalid
from ..keys import encode_key, encode_keys
from ..limits import GIB, MAX_ALLOCATION_BYTES, MAX_OBJECT_BYTES, MAX_REQUESTS_PER_BATCH, MIB
from ..v1.master_pb2 import ListRequest
from ..values import ObjectStat, RequestStatus
from . import arguments, operations
from .arguments import check_count, check_duration, check_flag, check_names, optional_count
from .batch_transfer import batch_transfer, check_requests
from .get import Get, GetItem
from .job import Item, Job
from .link import Link
from .put import Put, PutItem

# A larger batch is several jobs, so that its lookups, transfers and commits overlap.
_MAX_JOB_ITEMS = 256
_MAX_JOB_BYTES = 64 * MIB

_I = TypeVar("_I", bound=Item)


class Call:
    """Whoever waits for its jobs ends its loan."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.loan = Loan()
        self.jobs: list[Job] = []

    @property
    def outcomes(self) -> list[object]:
        return [item.outcome for job in self.jobs for item in job.items]

    def put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        options: arguments.PutOptions,
        committed: Callable[[int], None] | None = None,
    ) -> Put:
        check_names(options, arguments.PutOptions.__optional_keys__)
        put = Put(self._link, arguments.commit_request(options), committed)
        items = [
            PutItem(key, spans, size) for key, (spans, size) in self._lend(keys, values, False)
        ]
        sizes = [item.size for item in items]
        if max(sizes, default=0) > MAX_OBJECT_BYTES:
            raise invalid(f"an object may have at most {MAX_OBJECT_BYTES // GIB} GiB: split it")
        self._add("put", put.run, items, options, sizes, writes=True)
        return put

    def get(self, keys: Iterable[str], options: arguments.GetOptions) -> list[GetItem]:
        check_names(options, arguments.GetOptions.__optional_keys__)
        length = optional_count("length", options.get("length"))
        items = [GetItem(key, None, length) for key in _batch_of(keys)]
        self._add("get", self._get(options).run, items, options)
        return items

    def get_into(
        self, keys: Iterable[str], buffers: Iterable[Buffers], options: arguments.GetIntoOptions
    ) -> list[GetItem]:
        check_names(options, arguments.GetIntoOptions.__optional_keys__)
        items = [
            GetItem(key, spans, size) for key, (spans, size) in self._lend(keys, buffers, True)
        ]
        self._add(
            "get", self._get(options).run, items, options, [item.length or 0 for item in items]
        )
        return items

    def delete(self, keys: Iterable[str], options: arguments.ConditionOptions) -> None:
        check_names(options, arguments.ConditionOptions.__optional_keys__)
        if_version = optional_count("if_version", options.get("if_version"))
        run = partial(operations.delete, self._link, if_version)
        self._add("del", run, [Item(key) for key in _batch_of(keys)], options, writes=True)

    def replicate(
        self,
        key: str,
        options: arguments.ReplicateOptions,
        achieved: Callable[[ObjectStat], None] = lambda _: None,
    ) -> None:
        check_names(options, arguments.ReplicateOptions.__optional_keys__)
        request = arguments.replicate_request(encode_key(key), options)
        run = partial(operations.replicate, self._link, request, achieved)
        self._add("replicate", run, [Item(request.key)], options, writes=True)

    def exists(self, keys: Iterable[str], options: arguments.Options) -> None:
        items = [Item(key) for key in encode_keys(keys)]
        self._add("exists", partial(operations.exists, self._link), items, options)

    def stat(self, key: str, options: arguments.Options) -> None:
        self._add("stat", partial(operations.stat, self._link), [Item(encode_key(key))], options)

    def list_page(self, request: ListRequest, options: arguments.Options) -> None:
        self._add("other", partial(operations.list_page, self._link, request), [Item(b"")], options)

    def sync(self, flush: bool, options: arguments.Options) -> None:
        run = partial(operations.sync, self._link, check_flag("flush", flush))
        self._add("sync", run, [Item(b"")], options)
        [job] = self.jobs
        job.after_writes = True
        # A flush can take any time, so its default timeout is on going without progress.
        job.paced = flush and job.timeout_ms is None

    def batch_transfer(
        self, given: object, statuses: list[RequestStatus], options: arguments.Options
    ) -> None:
        requests = check_requests(given, self.loan, statuses)
        run = partial(batch_transfer, self._link, requests, statuses)
        self._add(
            "transfer", run, [Item(b"")], options, [sum(request.span[1] for request in requests)]
        )

    def _lend(
        self, keys: Iterable[str], buffers: object, writable: bool
    ) -> Iterable[tuple[bytes, tuple[list[Span], int]]]:
        encoded = _batch_of(keys)
        if not isinstance(buffers, Iterable):
            raise invalid(f"a batch takes a list of buffers, not {type(buffers).__name__}")
        listed = list(buffers)
        if len(listed) != len(encoded):
            raise invalid(f"{len(encoded)} keys take as many buffers, not {len(listed)}")
        return zip(encoded, self.loan.borrow_each(listed, writable), strict=True)

    def _get(self, options: arguments.GetIntoOptions) -> Get:
        return Get(
            self._link,
            self.loan,
            check_count("offset", options.get("offset", 0)),
            check_count("min_version", options.get("min_version", 0)),
            check_flag("allow_stale", options.get("allow_stale", False)),
        )

    def _add(
        self,
        operation: str,
        run: Callable[[list[_I], Job], Coroutine[None, None, None]],
        items: list[_I],
        options: arguments.Options,
        sizes: Sequence[int] = (),
        writes: bool = False,
    ) -> None:
        timeout_ms = check_duration("timeout_ms", options.get("timeout_ms"))
        for part, size_bytes in _cut(items, sizes):
            job = Job(partial(run, part), part, writes, size_bytes, timeout_ms)
            job.operation = operation
            job.loan = self.loan
            # A put of several allocations may wait its turn for room, which counts as progress.
            job.paced = writes and size_bytes > MAX_ALLOCATION_BYTES and timeout_ms is None
            self.jobs.append(job)


def _batch_of(keys: Iterable[str]) -> list[bytes]:
    encoded = encode_keys(keys)
    if len(encoded) > MAX_REQUESTS_PER_BATCH:
        raise invalid(f"a batch has at most {MAX_REQUESTS_PER_BATCH} keys: split it")
    return encoded


def _cut(items: list[_I], sizes: Sequence[int]) -> Iterator[tuple[list[_I], int]]:
    """A key that comes again begins a new job, which takes its turn after the one before."""
    total_bytes = sum(sizes)
    fits = 0 < len(items) <= _MAX_JOB_ITEMS and total_bytes <= _MAX_JOB_BYTES
    if fits and len({item.key for item in items}) == len(items):
        yield items, total_bytes
        return
    part: dict[bytes, _I] = {}
    part_bytes = 0
    for at, item in enumerate(items):
        if item.key in part or len(part) == _MAX_JOB_ITEMS or part_bytes >= _MAX_JOB_BYTES:
            yield list(part.values()), part_bytes
            part, part_bytes = {}, 0
        part[item.key] = item
        part_bytes += sizes[at] if sizes else 0
    if part:
        yield list(part.values()), part_bytes
