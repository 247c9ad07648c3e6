"""A batch of transfers that the engine has yet to end. Its plans are opened only if it is late."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .engine import PLAN_ENTRY, Transfer, Troubles
from .library import ffi

_Shards = list[list[int]]


@dataclass
class Flight:
    transfers: list[Transfer]
    done: Callable[[Troubles], None]
    began: int
    # Segments that are waited for however slow they are: the Master had no better ones to give.
    patient_with: frozenset[int]
    # If it were given up, the Master might plan one of its reads from the backing store.
    replannable: bool
    batch: int = 0
    late: bool = False
    # The segments for which the monitor has canceled it, so that its job tries elsewhere.
    blamed: frozenset[int] = frozenset()

    @property
    def writes(self) -> bool:
        return self.transfers[0][7]

    @property
    def is_planned(self) -> bool:
        """By the Master, so that another try could go elsewhere. Only those have checksums."""
        return self.transfers[0][5] > 0

    @cached_property
    def lengths(self) -> list[int]:
        return [transfer[3] for transfer in self.transfers]

    @cached_property
    def holders(self) -> list[_Shards]:
        """For each shard of each transfer, the segments that have a copy."""
        return [_holders_in(transfer) for transfer in self.transfers]

    @cached_property
    def bytes_by_segment(self) -> dict[int, int]:
        totals: dict[int, int] = {}
        for length, shards in zip(self.lengths, self.holders, strict=True):
            for segment_id in segments_in(shards):
                totals[segment_id] = totals.get(segment_id, 0) + length
        return totals


def segments_in(shards: _Shards) -> set[int]:
    return {segment_id for copies in shards for segment_id in copies}


def _holders_in(transfer: Transfer) -> _Shards:
    plan, plan_bytes, start, length = transfer[:4]
    shards: dict[int, list[int]] = {}
    for offset, _, size, segment_id, _, _ in PLAN_ENTRY.iter_unpack(
        ffi.buffer(plan, plan_bytes)[:]
    ):
        if start - size < offset < start + length:
            shards.setdefault(offset, []).append(segment_id)
    return list(shards.values())
