"""One of SGLang's host pools, seen as pages. A page is one object.

Its bytes are in the order of the pool's flat page whether they were gathered in place or copied,
so that SGLang's generic calls and its zero-copy calls read what the others wrote.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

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


def _first_page(pool: Any, buffers: Sequence[torch.Tensor]) -> list[tuple[int, int]] | None:
    """The position and size of each range in flat order, or None if pages must be copied."""
    if not buffers or not all(buffer.is_contiguous() for buffer in buffers):
        return None
    try:
        addresses, sizes_bytes = pool.get_page_buffer_meta(torch.arange(pool.page_size))
    except _UNSUPPORTED:
        return None
    places = []
    for position, address in enumerate(addresses):
        inside = [0 <= address - buffer.data_ptr() < buffer.nbytes for buffer in buffers]
        if not any(inside):
            return None
        places.append((inside.index(True), address, position))
    return [(position, sizes_bytes[position]) for _, _, position in sorted(places)]


class PagedPool:
    """Keeps the pool's memory registered until it is closed."""

    def __init__(self, pool: Any, store: ForgivingStore) -> None:
        self.pool = pool
        self._store = store
        buffers = _buffers_of(pool)
        self._ranges = _first_page(pool, buffers)
        if self._ranges is None:
            self.page_bytes = self._copied_page_bytes()
            buffers = []
        else:
            self.page_bytes = sum(size_bytes for _, size_bytes in self._ranges)
        with ExitStack() as registrations:
            for buffer in buffers:
                registrations.enter_context(torte.register(buffer))
            self._registrations = registrations.pop_all()

    def geometry(self) -> dict[str, object]:
        present = {name: getattr(self.pool, name) for name in _GEOMETRY if hasattr(self.pool, name)}
        return present | {"page_bytes": self.page_bytes}

    def put(self, keys: Sequence[str], indices: torch.Tensor) -> list[bool]:
        starts = self._starts(keys, indices)
        if self._ranges is not None:
            return self._store.put(self._in_place(keys, indices, self._ranges))
        pages = [self.pool.get_data_page(start, flat=True).contiguous() for start in starts]
        return self._store.put(tensor_items(keys, pages))

    def get(self, keys: Sequence[str], indices: torch.Tensor) -> list[bool]:
        starts = self._starts(keys, indices)
        if self._ranges is not None:
            return self._store.get(self._in_place(keys, indices, self._ranges))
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

    def _in_place(
        self, keys: Sequence[str], indices: torch.Tensor, ranges: Sequence[tuple[int, int]]
    ) -> list[Item]:
        addresses, _ = self.pool.get_page_buffer_meta(indices)
        return [
            Item(
                key,
                [torte.Pointer(addresses[page * len(ranges) + at], size) for at, size in ranges],
                self.page_bytes,
            )
            for page, key in enumerate(keys)
        ]


def tensor_items(keys: Sequence[str], tensors: Sequence[torch.Tensor]) -> list[Item]:
    return [Item(key, tensor, tensor.nbytes) for key, tensor in zip(keys, tensors, strict=True)]
