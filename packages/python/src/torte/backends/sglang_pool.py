"""One of SGLang's host pools, seen as pages. A page is one object.

Its bytes are in the order of the pool's flat page whether they were gathered in place or copied,
so that SGLang's generic calls and its zero-copy calls read what the others wrote.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import torch

import torte

from .failure_log import logger
from .forgiving_store import ForgivingStore, Item
from .settings import invalid

# Whichever of these a pool has decide what a page's bytes mean. Its capacity does not.
_GEOMETRY = (
    "layout",
    "dtype",
    "page_size",
    "start_layer",
    "layer_num",
    "head_num",
    "head_dim",
    "v_head_dim",
    "kv_lora_rank",
    "qk_rope_head_dim",
    "temporal_dtype",
    "conv_dtype",
)
# How a pool says that it has no such view of a page.
_UNSUPPORTED = (NotImplementedError, ValueError, AttributeError)


def _buffers_of(pool: Any) -> list[torch.Tensor]:
    several = getattr(pool, "get_hybrid_pool_buffer", None)
    buffers = several() if several else [pool.kv_buffer]
    return [buffer for buffer in buffers if buffer is not None and buffer.nbytes > 0]


class _Run(NamedTuple):
    """Evenly spaced pieces of the first page. Each later page's are `step_bytes` further on."""

    pieces: torte.Strided
    step_bytes: int

    def of_page(self, page: int) -> torte.Strided:
        memory, offset, length, count, stride = self.pieces
        return torte.Strided(memory, offset + page * self.step_bytes, length, count, stride)

    def joined(self, other: "_Run") -> "_Run | None":
        """With the one piece of `other` added, if that is where this run would go on."""
        ours, theirs = self.pieces, other.pieces
        stride = ours.stride if ours.count > 1 else theirs.offset - ours.offset
        following = torte.Strided(ours.buffer, ours.offset + ours.count * stride, ours.length, 1, 0)
        if other != (following, self.step_bytes) or stride < ours.length:
            return None
        return _Run(ours._replace(count=ours.count + 1, stride=stride), self.step_bytes)


def _runs_of(pool: Any, buffers: Sequence[torch.Tensor]) -> list[_Run] | None:
    """A page in flat order, or None if pages must be copied.

    SGLang takes longer to list a batch's pieces than the store to move them, so it is asked once.
    """
    if not buffers or not all(buffer.is_contiguous() for buffer in buffers):
        return None
    last_page = pool.size // pool.page_size - 1
    try:
        (firsts, sizes_bytes), (seconds, _), (lasts, _) = (
            pool.get_page_buffer_meta(torch.arange(pool.page_size) + page * pool.page_size)
            for page in (0, min(1, last_page), last_page)
        )
    except _UNSUPPORTED:
        return None
    memories = [torte.Pointer(buffer.data_ptr(), buffer.nbytes) for buffer in buffers]
    places = []
    for first, second, last, size_bytes in zip(firsts, seconds, lasts, sizes_bytes, strict=True):
        inside = [0 <= first - address < length for address, length in memories]
        if not any(inside) or last != first + last_page * (second - first):
            return None
        places.append((inside.index(True), first, size_bytes, second - first))
    runs: list[_Run] = []
    for which, first, size_bytes, step_bytes in sorted(places):
        memory = memories[which]
        run = _Run(torte.Strided(memory, first - memory.address, size_bytes, 1, 0), step_bytes)
        if runs and (joined := runs[-1].joined(run)):
            runs[-1] = joined
        else:
            runs.append(run)
    return runs


class PagedPool:
    """Keeps the pool's memory registered until it is closed."""

    def __init__(self, pool: Any, store: ForgivingStore) -> None:
        self.pool = pool
        self._store = store
        buffers = _buffers_of(pool)
        self._runs = _runs_of(pool, buffers)
        if self._runs is None:
            self.page_bytes = self._copied_page_bytes()
            buffers = []
        else:
            self.page_bytes = sum(run.pieces.length * run.pieces.count for run in self._runs)
        with ExitStack() as registrations:
            for buffer in buffers:
                registrations.enter_context(torte.register(buffer))
            self._registrations = registrations.pop_all()

    def geometry(self) -> dict[str, object]:
        present = {name: getattr(self.pool, name) for name in _GEOMETRY if hasattr(self.pool, name)}
        return present | {"page_bytes": self.page_bytes}

    def put(self, keys: Sequence[str], indices: torch.Tensor) -> list[bool]:
        starts = self._starts(keys, indices)
        if items := self._in_place(keys, starts):
            return self._store.put(items)
        pages = [self.pool.get_data_page(start, flat=True).contiguous() for start in starts]
        return self._store.put(tensor_items(keys, pages))

    def get(self, keys: Sequence[str], indices: torch.Tensor) -> list[bool]:
        starts = self._starts(keys, indices)
        if items := self._in_place(keys, starts):
            return self._store.get(items)
        pages = [self.pool.get_dummy_flat_data_page() for _ in keys]
        hits = self._store.get(tensor_items(keys, pages))
        for start, page, hit in zip(starts, pages, hits, strict=True):
            if hit:
                self.pool.set_from_flat_data_page(start, page)
        return hits

    def close(self) -> None:
        self._registrations.close()

    def _copied_page_bytes(self) -> int:
        name = f"{type(self.pool).__name__} in the layout {self.pool.layout}"
        try:
            page_bytes: int = self.pool.get_data_page(0, flat=True).nbytes
        except _UNSUPPORTED as error:
            raise invalid(
                f"SGLang gives no pages of {name} ({error}): try --hicache-mem-layout page_first"
            ) from error
        if page_bytes > 0:
            logger.warning("Torte: SGLang gives no addresses in %s, so pages are copied", name)
        return page_bytes

    def _starts(self, keys: Sequence[str], indices: torch.Tensor) -> list[int]:
        page_size = self.pool.page_size
        if len(indices) != len(keys) * page_size:
            problem = f"{len(indices)} host indices are not {len(keys)} pages of {page_size}"
            raise torte.TorteError("INVALID", problem)
        starts: list[int] = indices[::page_size].tolist()
        # Past its end, a K page would be some other page's V.
        if not all(0 <= start <= self.pool.size - page_size for start in starts):
            raise torte.TorteError("INVALID", "a host index is outside the pool")
        return starts

    def _in_place(self, keys: Sequence[str], starts: Sequence[int]) -> list[Item] | None:
        """None if the pages must be copied."""
        runs, page_size = self._runs, self.pool.page_size
        if runs is None or any(start % page_size for start in starts):
            return None
        return [
            Item(key, [run.of_page(start // page_size) for run in runs], self.page_bytes)
            for key, start in zip(keys, starts, strict=True)
        ]


def tensor_items(keys: Sequence[str], tensors: Sequence[torch.Tensor]) -> list[Item]:
    return [Item(key, tensor, tensor.nbytes) for key, tensor in zip(keys, tensors, strict=True)]
