"""The transfer engine, a batch at a time. It belongs to the thread that `post` leads to."""

import json
import logging
import struct
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from ..limits import MAX_REPORTED_FALLBACKS
from ..v1.types_pb2 import Announcement, Lease, SegmentDescriptor, TransportReport
from .buffers import Span
from .library import CData, ffi, lib, new_error, raised

TRANSPORTS = ("local", "shm", "rdma", "tcp", "nvmeof")
# Source offset, target offset, length, segment id, rank, and 0.
PLAN_ENTRY = struct.Struct("<QQIIII")

_NAMED: dict[bytes | str, str] = {name.encode(): name for name in TRANSPORTS}
_ENDS_AT_ONCE = 256
_MAX_REMEMBERED_FALLBACKS = 1024
_TRANSFERS = ffi.typeof("torte_transfer[]")
_SPANS = ffi.typeof("torte_span[]")
_log = logging.getLogger("torte")

Transfer: TypeAlias = tuple[CData, int, int, int, CData, int, int, bool]
"""The fields of torte_transfer, in order."""


class Fault(NamedTuple):
    cause: str
    message: str
    segment_id: int
    target_offset: int
    connection_id: int


class Trouble(NamedTuple):
    """How a transfer ended, unless it completed without a fault."""

    complete: bool
    faults: list[Fault]


Troubles: TypeAlias = dict[int, Trouble]
"""By the transfer's place in its batch."""


@dataclass(frozen=True)
class EngineOptions:
    """Empty and 0 take the defaults."""

    transports: Sequence[str]
    stall_ms: int
    congestion: str
    rdma_devices: Sequence[str]
    rdma_queue_pairs: int


class Engine:
    def __init__(self, options: EngineOptions, post: Callable[[Callable[[], None]], None]) -> None:
        lists = (",".join(options.transports), options.congestion, ",".join(options.rdma_devices))
        transports, congestion, devices = (_text(text) if text else ffi.NULL for text in lists)
        fields = (transports, 0, options.stall_ms, congestion, devices, options.rdma_queue_pairs)
        self._error = new_error()
        self._handle = lib.torte_open(ffi.new("torte_options *", fields), self._error)
        if not self._handle:
            raise raised(self._error)
        self._pending: dict[int, Callable[[Troubles], None]] = {}
        self._last_batch = 0
        self.segments: set[int] = set()
        self._told_fallbacks: set[str] = set()
        # What probes read is thrown away, so they share a buffer of each length.
        self._scratch: dict[int, CData] = {}
        self._probed_bytes: Counter[str] = Counter()
        self._watcher = threading.Thread(
            target=self._watch, args=(post,), name="torte-engine", daemon=True
        )
        self._watcher.start()

    def begin_lease(self, lease: Lease) -> None:
        """Credentials are for one lease, so this cancels every batch and forgets every segment."""
        self.segments.clear()
        lib.torte_set_identity(self._handle, _sized(lease.cluster_id, 16), lease.member_id)

    def apply(self, announcement: Announcement) -> None:
        listed = {segment.id for segment in announcement.added}
        unlisted = self.segments - listed if announcement.complete else set()
        for segment in announcement.added:
            self._add(segment)
        for segment_id in (*unlisted, *announcement.removed):
            self.segments.discard(segment_id)
            lib.torte_remove_segment(self._handle, segment_id)

    def submit(
        self, transfers: list[Transfer], spans: list[Span], done: Callable[[Troubles], None]
    ) -> int:
        """Calls `done` once, perhaps before returning. Until then the caller keeps the spans and
        the checksums alive.
        """
        self._last_batch = batch = self._last_batch + 1
        ended = lib.torte_submit(
            self._handle,
            batch,
            ffi.new(_TRANSFERS, transfers),
            len(transfers),
            ffi.new(_SPANS, spans),
            self._error,
        )
        if ended < 0:
            raise raised(self._error)
        if ended:
            done(self._collect(batch))
        else:
            self._pending[batch] = done
        return batch

    def probe(
        self, segment_id: int, offset: int, length: int, done: Callable[[Fault | None], None]
    ) -> None:
        """Reads a range only to see whether it can be read. Its bytes do not count as moved."""

        def ended(troubles: Troubles) -> None:
            complete, faults = troubles.get(0, (True, []))
            if complete and (name := lib.torte_transport_of(self._handle, segment_id)):
                self._probed_bytes[_NAMED[ffi.string(name)]] += length
            done(next(iter(faults), None))

        if length not in self._scratch:
            self._scratch[length] = ffi.new("char[]", length)
        plan = ffi.from_buffer(PLAN_ENTRY.pack(0, offset, length, segment_id, 0, 0))
        transfer = (plan, len(plan), 0, length, ffi.NULL, 0, 1, False)
        self.submit([transfer], [(self._scratch[length], length)], ended)

    def is_running(self, batch: int) -> bool:
        return batch in self._pending

    def moved_bytes(self) -> int:
        return sum(self.report().bytes_by_transport.values())

    def cancel(self, batch: int) -> None:
        if batch in self._pending:
            lib.torte_cancel(self._handle, batch)

    def report(self) -> TransportReport:
        """Logs each fallback when it first finds it."""
        report = json.loads(_take(lib.torte_report(self._handle)))
        for text in report["fallbacks"]:
            # The cause follows the colon, and one outage is met in several ways.
            subject, told = text.partition(": ")[0], self._told_fallbacks
            if subject not in told and len(told) < _MAX_REMEMBERED_FALLBACKS:
                told.add(subject)
                _log.warning("%s", text)
        return TransportReport(
            bytes_by_transport=Counter(report["bytesByTransport"]) - self._probed_bytes,
            fallbacks=report["fallbacks"][:MAX_REPORTED_FALLBACKS],
        )

    def close(self) -> None:
        """The last call, once no batch but a probe is pending."""
        lib.torte_shut_down(self._handle)
        self._watcher.join()
        lib.torte_close(self._handle)

    def _add(self, segment: SegmentDescriptor) -> None:
        # A struct does not keep alive what its fields point to, so the tuples do.
        to = segment.nvmeof
        target = (
            *(_text(to.transport), _text(to.host), to.port, _text(to.nqn), to.namespace_id),
            *(_text(to.host_nqn), _text(to.host_secret), _text(to.controller_secret)),
            *(_text(to.wwid), _sized(to.uid, 16), _text(to.claim_address)),
        )
        fields = (
            segment.id,
            segment.size_bytes,
            _text(segment.data_address),
            _text(segment.shm_socket),
            _sized(segment.credential, 32),
            ffi.new("torte_nvmeof_target *", target) if segment.HasField("nvmeof") else ffi.NULL,
            len(segment.rdma.keys) > 0,
        )
        if lib.torte_add_segment(self._handle, ffi.new("torte_segment *", fields), self._error):
            _log.warning("segment %d cannot be used: %s", segment.id, raised(self._error))
        self.segments.add(segment.id)

    def _watch(self, post: Callable[[Callable[[], None]], None]) -> None:
        batches = ffi.new("uint64_t[]", _ENDS_AT_ONCE)
        while count := lib.torte_wait(self._handle, batches, _ENDS_AT_ONCE):
            post(partial(self._deliver, list(batches[0:count])))

    def _deliver(self, batches: list[int]) -> None:
        for batch in batches:
            self._pending.pop(batch)(self._collect(batch))

    def _collect(self, batch: int) -> Troubles:
        text = lib.torte_collect(self._handle, batch)
        if not text:
            return {}
        names = ("cause", "message", "segmentId", "targetOffset", "connectionId")
        return {
            entry["index"]: Trouble(
                entry["state"] == "COMPLETE",
                [Fault(*(fault[name] for name in names)) for fault in entry["faults"]],
            )
            for entry in json.loads(_take(text))
        }


def _text(text: str) -> CData:
    return ffi.new("char[]", text.encode())


def _sized(data: bytes, size: int) -> CData:
    """The engine reads `size` bytes, however many a peer sent."""
    return ffi.new(f"char[{size}]", data[:size])


def _take(text: CData) -> bytes | str:
    try:
        return ffi.string(text)
    finally:
        lib.torte_free_text(text)
