"""Moves LMCache's chunks to and from the store in place. Its calls block, and never raise."""

from collections.abc import Iterable, Sequence
from typing import Any

from lmcache.v1.memory_management import MemoryObj

import torte

from .forgiving_store import ForgivingStore, Item
from .lmcache_header import HEADER_BYTES, decode_header, encode_header


def release(chunks: Iterable[MemoryObj | None]) -> None:
    for chunk in chunks:
        if chunk is not None:
            chunk.ref_count_down()


def _item(key: str, header: bytes | bytearray, chunk: MemoryObj) -> Item:
    return Item(key, [header, chunk.byte_array], HEADER_BYTES + chunk.get_size())


def put_chunks(store: ForgivingStore, keys: Sequence[str], chunks: Sequence[MemoryObj]) -> None:
    try:
        pairs = zip(keys, chunks, strict=True)
        store.put([_item(key, encode_header(chunk), chunk) for key, chunk in pairs])
    except Exception as error:
        store.failures.add(error)


def get_chunks(
    store: ForgivingStore, allocator: Any, keys: Sequence[str], *, leading_only: bool
) -> list[MemoryObj | None]:
    """The caller owns one reference to each. With `leading_only` all after a miss are misses."""
    chunks: list[MemoryObj | None] = [None] * len(keys)
    try:
        # Headers come first, so that a miss evicts nothing from LMCache's own memory.
        headers = [bytearray(HEADER_BYTES) for _ in keys]
        sizes_bytes = store.peek(
            [Item(key, header, HEADER_BYTES) for key, header in zip(keys, headers, strict=True)]
        )
        items: dict[int, Item] = {}
        for at, size_bytes in enumerate(sizes_bytes):
            if size_bytes is not None:
                chunks[at] = _allocate(store, allocator, keys[at], headers[at], size_bytes)
            if chunks[at] is not None:
                items[at] = _item(keys[at], bytearray(HEADER_BYTES), chunks[at])
            elif leading_only:
                break

        missed = False
        for (at, item), hit in zip(items.items(), store.get([*items.values()]), strict=True):
            # The object may have been replaced between the two reads.
            missed = (missed and leading_only) or not hit or item.buffers[0] != headers[at]
            if missed:
                release([chunks[at]])
                chunks[at] = None
    except Exception as error:
        store.failures.add(error)
        release(chunks)
        return [None] * len(keys)
    return chunks


def _allocate(
    store: ForgivingStore, allocator: Any, key: str, data: bytearray, object_bytes: int
) -> MemoryObj | None:
    header = decode_header(data, object_bytes)
    if header is None:
        store.failures.add(torte.TorteError("CORRUPT", f"{key!r} is not a whole LMCache chunk"))
        return None
    # Waiting for memory could be waiting for the chunks that this very batch holds.
    chunk = allocator.allocate(header.shapes, header.dtypes, header.format, busy_loop=False)
    if chunk is None:
        store.failures.add(MemoryError("LMCache has no room for a chunk: raise max_local_cpu_size"))
    return chunk
