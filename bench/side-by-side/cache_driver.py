"""The calls of the cache case, for a store that is called from Python. They are those of
cache/callers.ts. Buffers are described before the clock starts, and results checked after it stops.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any

from driver import BLOCK_BYTES, Client, Columns, address_of, fresh_keys, in_batches, libc, require

FILL_BATCH = 128
FILL_THREADS = 2
FILL_RETRY_SECONDS = 0.02
FILL_ATTEMPTS = 500


@contextmanager
def busy_thread() -> Iterator[None]:
    """A thread that never gives up the GIL until it is asked to."""
    running = True

    def spin() -> None:
        while running:
            pass

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        running = False
        thread.join()


class CacheCalls:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.put, self.get = client.put, client.get
        self.size = 0
        self.keys: list[str] = []
        self.sources: Columns = []
        self.destinations: Columns = []

    def switch_interval_us(self) -> float:
        return sys.getswitchinterval() * 1e6

    def fill(self, size: int, count: int) -> None:
        """Puts that outrun the store's eviction are refused, and tried again."""
        put, buffer = self.client.put, self.client.describe(self.client.source, size, 1)

        def put_all(keys: list[str]) -> None:
            for _ in range(FILL_ATTEMPTS):
                results = put.batch(keys, *(column * len(keys) for column in buffer))
                keys = [k for k, r in zip(keys, results, strict=True) if not put.succeeded(r, size)]
                if not keys:
                    return
                time.sleep(FILL_RETRY_SECONDS)
            raise RuntimeError(f"puts that fill the cache gave {set(results)}")

        with ThreadPoolExecutor(FILL_THREADS) as pool:
            list(
                pool.map(put_all, (keys for [keys] in in_batches([fresh_keys(count)], FILL_BATCH)))
            )

    def prepare(self, pieces: int, piece_bytes: int, count: int, scattered: bool) -> None:
        client, pages = self.client, self.client.pages
        self.size, self.keys = pieces * piece_bytes, fresh_keys(count)
        self.put, self.get = (pages.put, pages.get) if scattered else (client.put, client.get)
        self.sources, self.destinations = (
            pages.describe(memory, pieces, piece_bytes, count)
            if scattered
            else client.describe(memory, self.size, count)
            for memory in (client.source, client.destination)
        )
        for at in range(0, self.size * count, BLOCK_BYTES):
            client.source[at] = (client.source[at] + 1) % 256

    def time(self, call: str, keys_per_call: int, busy: bool) -> list[float]:
        asks, reads = call in ("exists", "existsGet"), call in ("get", "existsGet")
        operation = self.get if reads else self.put
        columns = [self.keys, *(self.destinations if reads else self.sources)]
        batches = in_batches(columns, keys_per_call)
        alone = keys_per_call == 1
        move: Callable[..., Any] = operation.alone if alone else operation.batch
        moves, exists = call != "exists", self.client.exists
        source, destination = address_of(self.client.source), address_of(self.client.destination)
        total = self.size * len(self.keys)
        if reads:
            ctypes.memset(destination, 0, total)

        times_us, found, moved = [], 0, 0
        with busy_thread() if busy else nullcontext():
            for batch in batches:
                arguments = [column[0] for column in batch] if alone else batch
                start = time.perf_counter()
                answers = exists(batch[0]) if asks else ()
                result = move(*arguments) if moves else None
                times_us.append((time.perf_counter() - start) * 1e6)
                found += sum(answer == 1 for answer in answers)
                results: Any = [result] if alone else result
                if moves:
                    failed = [each for each in results if not operation.succeeded(each, self.size)]
                    require(not failed, f"{call} gave {failed[:3]}")
                    moved += len(results)

        count = len(self.keys)
        require(not asks or found == count, f"exists found {found} of {count} keys")
        require(not moves or moved == count, f"{call} answered for {moved} of {count} keys")
        require(not reads or libc.memcmp(source, destination, total) == 0, "gets gave other bytes")
        return times_us
