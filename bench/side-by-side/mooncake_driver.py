"""Mooncake Store's storage process or client: mooncake_driver.py storage|client PORT BYTES.

Each prints a line when it is ready. The client then answers each line [method, *arguments] with a
line of JSON. Its passes are those of put-get.ts: fresh keys, and every read verified.
"""

import ctypes
import json
import mmap
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mooncake.store import MooncakeDistributedStore

BLOCK_BYTES = 16 << 10
CHUNK_BYTES = 1 << 20
STAGING_BYTES = 16 << 20
MASTER_WAIT_SECONDS = 30

Timing = TypeVar("Timing")
libc = ctypes.CDLL(None)
libc.memcmp.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t]


def require(holds: bool, failure: str) -> None:
    if not holds:
        raise RuntimeError(failure)


def join(port: int, segment_bytes: int) -> Any:
    deadline = time.monotonic() + MASTER_WAIT_SECONDS
    while True:
        try:
            socket.create_connection(("127.0.0.1", port)).close()
            break
        except ConnectionRefusedError:
            require(time.monotonic() < deadline, "the master did not start")
            time.sleep(0.05)
    store = MooncakeDistributedStore()
    master = f"127.0.0.1:{port}"
    code = store.setup("127.0.0.1", "P2PHANDSHAKE", segment_bytes, STAGING_BYTES, "tcp", "", master)
    require(code == 0, f"setup gave {code}")
    return store


def fresh_keys(count: int) -> list[str]:
    prefix = f"torte-bench/{str(uuid.uuid4())[:13]}/"
    return [f"{prefix}{index}" for index in range(count)]


def time_calls(
    call: Callable[..., Any], batches: Sequence[Any], threads: int
) -> tuple[float, set[int]]:
    """The seconds that the batches take, and every result that a key had."""
    with ThreadPoolExecutor(threads) as pool:
        start = time.perf_counter()
        lanes = list(pool.map(lambda n: [call(*b) for b in batches[n::threads]], range(threads)))
        seconds = time.perf_counter() - start
    return seconds, {code for lane in lanes for codes in lane for code in codes}


class Registered:
    """Memory on huge pages that the store may transfer directly."""

    def __init__(self, store: Any, size_bytes: int) -> None:
        self.memory = mmap.mmap(-1, size_bytes, flags=mmap.MAP_PRIVATE)
        self.memory.madvise(mmap.MADV_HUGEPAGE)
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.memory))
        require(store.register_buffer(self.address, size_bytes) == 0, "register_buffer failed")


class Client:
    def __init__(self, store: Any, size_bytes: int) -> None:
        self.store = store
        self.source = Registered(store, size_bytes)
        self.destination = Registered(store, size_bytes)
        for at in range(0, size_bytes, CHUNK_BYTES):
            self.source.memory.write(os.urandom(min(CHUNK_BYTES, size_bytes - at)))

    def batched(self, size: int, count: int, batch: int, threads: int) -> dict[str, float]:
        def timer(is_put: bool, keys: list[str], addresses: list[int]) -> tuple[float, set[int]]:
            sizes = [size] * count
            parts = [slice(at, at + batch) for at in range(0, count, batch)]
            call = self.store.batch_put_from if is_put else self.store.batch_get_into
            return time_calls(call, [(keys[p], addresses[p], sizes[p]) for p in parts], threads)

        return self._pass(size, count, timer)

    def alone(self, size: int, count: int) -> dict[str, list[float]]:
        def timer(
            is_put: bool, keys: list[str], addresses: list[int]
        ) -> tuple[list[float], set[int]]:
            call = self.store.put_from if is_put else self.store.get_into
            times_us, codes = [], set()
            for key, address in zip(keys, addresses, strict=True):
                start = time.perf_counter()
                code = call(key, address, size)
                times_us.append((time.perf_counter() - start) * 1e6)
                codes.add(code)
            return times_us, codes

        return self._pass(size, count, timer)

    def exists(self, count: int, batch: int, batches: int, threads: int) -> float:
        keys = fresh_keys(count)
        for at in range(0, count, batch):
            self.store.batch_put_from(
                keys[at : at + batch], [self.source.address] * batch, [BLOCK_BYTES] * batch
            )
        starts = (n * batch % count for n in range(batches))
        asked = [(keys[at : at + batch],) for at in starts]
        seconds, codes = time_calls(self.store.batch_is_exist, asked, threads)
        require(codes == {1}, f"exists gave {codes}")
        self._empty(count)
        return seconds

    def _pass(
        self,
        size: int,
        count: int,
        timer: Callable[[bool, list[str], list[int]], tuple[Timing, set[int]]],
    ) -> dict[str, Timing]:
        keys, total = fresh_keys(count), size * count
        source, destination = self.source.address, self.destination.address
        for at in range(0, total, min(size, BLOCK_BYTES)):
            self.source.memory[at] = (self.source.memory[at] + 1) % 256
        timings = {}
        timings["put"], codes = timer(True, keys, list(range(source, source + total, size)))
        require(codes == {0}, f"puts gave {codes}")
        for read in ("get", "repeat"):
            ctypes.memset(destination, 0, total)
            timings[read], codes = timer(
                False, keys, list(range(destination, destination + total, size))
            )
            require(codes == {size}, f"gets gave {codes}")
            require(libc.memcmp(source, destination, total) == 0, "gets gave other bytes")
        self._empty(count)
        return timings

    def _empty(self, count: int) -> None:
        removed = self.store.remove_all(force=True)
        require(removed == count, f"removed {removed} of {count} objects")


def main() -> None:
    role, port, size_bytes = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    # Whatever the library prints must stay out of the answers.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    store = join(port, size_bytes if role == "storage" else 0)
    client = Client(store, size_bytes) if role == "client" else None
    print("ready", file=answers)
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(client, method)(*arguments)), file=answers)


if __name__ == "__main__":
    main()
