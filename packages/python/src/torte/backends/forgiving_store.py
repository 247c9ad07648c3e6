"""Wraps a Store as a cache: once it is made, every failure is a miss and no call raises.

While no Master is in reach, every call misses at once. Only the client's session says so: an error
or a timeout may be one provider's, and costs no other call anything. If no Master answers at the
start, a thread of this module's own, never the engine's, goes on trying to connect.
"""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import torte

from .failure_log import FailureLog, logger
from .settings import Settings

RETRY_SECONDS = 1
# A timeout applies to a slice, so that it need not grow with the engine's batches.
SLICE_BYTES = 256 * 2**20
SLICE_KEYS = 4_096

_Argument = TypeVar("_Argument")
_Result = TypeVar("_Result")


class Item(NamedTuple):
    key: str
    buffers: Any
    size_bytes: int


def leading_hits(hits: Sequence[bool]) -> int:
    return next((at for at, hit in enumerate(hits) if not hit), len(hits))


def _slices(sizes_bytes: Sequence[int]) -> Iterator[slice]:
    start = total_bytes = 0
    for at, size_bytes in enumerate(sizes_bytes):
        if at > start and (at - start == SLICE_KEYS or total_bytes + size_bytes > SLICE_BYTES):
            yield slice(start, at)
            start, total_bytes = at, 0
        total_bytes += size_bytes
    if sizes_bytes:
        yield slice(start, len(sizes_bytes))


def _delete_all(store: torte.Store, prefix: str) -> bool:
    keys = (entry.key for entry in store.list(prefix))
    while some := list(itertools.islice(keys, SLICE_KEYS)):
        store.batch_delete(some)
    return True


class ForgivingStore:
    """Safe for any number of threads."""

    def __init__(self, settings: Settings) -> None:
        """Raises for options that the client or the Master refuses, but not if nothing answers."""
        self.failures = FailureLog()
        self._settings = settings
        self._store: torte.Store | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        # Why there is no Store yet.
        self._absence: Exception | None = None
        try:
            self._store = torte.connect(**settings.connect)
        except torte.TorteError as error:
            if error.code not in ("UNAVAILABLE", "TIMEOUT"):
                raise
            self.failures.add(error)
            self._absence = error
            threading.Thread(target=self._await_store, name="torte-retry", daemon=True).start()

    def exists(self, keys: Sequence[str]) -> list[bool]:
        timeout_ms = self._settings.lookup_timeout_ms
        found = self._run(
            [0] * len(keys), lambda store, part: store.exists(keys[part], timeout_ms=timeout_ms)
        )
        return [bool(hit) for hit in found]

    def put(self, items: Sequence[Item]) -> list[bool]:
        versions = self._run(
            [item.size_bytes for item in items],
            lambda store, part: store.batch_put(
                [item.key for item in items[part]],
                [item.buffers for item in items[part]],
                return_errors=True,
                **self._settings.put,
            ),
        )
        return [version is not None for version in versions]

    def peek(self, items: Sequence[Item]) -> list[int | None]:
        """Reads the start of each object, and returns its whole size."""
        reads = self._run(
            [item.size_bytes for item in items],
            lambda store, part: store.batch_get_into(
                [item.key for item in items[part]],
                [item.buffers for item in items[part]],
                return_errors=True,
            ),
        )
        return [None if read is None else read.size for read in reads]

    def get(self, items: Sequence[Item]) -> list[bool]:
        """Only an object of exactly the item's size is a hit."""
        hits = []
        for item, size_bytes in zip(items, self.peek(items), strict=True):
            if size_bytes not in (None, item.size_bytes):
                problem = f"{item.key!r} has {size_bytes} bytes, not {item.size_bytes}"
                self.failures.add(torte.TorteError("CORRUPT", problem))
            hits.append(size_bytes == item.size_bytes)
        return hits

    def delete(self, keys: Sequence[str]) -> list[bool]:
        existed = self._run([0] * len(keys), lambda store, part: store.batch_delete(keys[part]))
        return [bool(each) for each in existed]

    def keys(self, prefix: str) -> list[str]:
        return self._attempt(lambda store, at: [e.key for e in store.list(at)], prefix) or []

    def clear(self, prefix: str) -> bool:
        """Returns whether it got to the end."""
        return bool(self._attempt(_delete_all, prefix))

    def close(self) -> None:
        """Once it returns, nothing touches the buffers of any call."""
        with self._lock:
            self._closed.set()
            store, self._store = self._store, None
        if store is not None:
            store.close()

    def _run(
        self,
        sizes_bytes: Sequence[int],
        call: Callable[[torte.Store, slice], Sequence[_Result | torte.TorteError]],
    ) -> list[_Result | None]:
        results: list[_Result | None] = [None] * len(sizes_bytes)
        for part in _slices(sizes_bytes):
            outcomes = self._attempt(call, part)
            if outcomes is None:
                break
            errors = [each for each in outcomes if isinstance(each, torte.TorteError)]
            results[part] = [None if isinstance(o, torte.TorteError) else o for o in outcomes]
            for error in errors:
                self.failures.add(error)
        return results

    def _attempt(
        self, call: Callable[[torte.Store, _Argument], _Result], argument: _Argument
    ) -> _Result | None:
        store, absence = self._store, self._absence
        if store is None:
            if absence is not None:
                self.failures.add(absence)
            return None
        try:
            if not store.connected:
                raise torte.TorteError("UNAVAILABLE", "no Master is in reach")
            return call(store, argument)
        except Exception as error:
            self.failures.add(error)
            return None

    def _await_store(self) -> None:
        while not self._closed.wait(RETRY_SECONDS):
            try:
                store = torte.connect(**self._settings.connect)
            except Exception as error:
                self._absence = error
                continue
            with self._lock:
                if not self._closed.is_set():
                    self._store, self._absence = store, None
                    logger.info("Torte: the store answers")
                    return
            store.close()
