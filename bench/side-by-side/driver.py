"""The passes of a store that is called from Python. They are those of put-get.ts: fresh keys, and
every read verified.

A driver prints a line when it is ready, and then answers each line [method, *arguments] with a line
of JSON. It sends raw times, so that the statistics are the same code for every store.
"""

import ctypes
import json
import os
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TextIO, TypeVar

BLOCK_BYTES = 16 << 10
CHUNK_BYTES = 1 << 20

Timing = TypeVar("Timing")
Columns = list[list[Any]]
libc = ctypes.CDLL(None)
libc.memcmp.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t]


@dataclass(frozen=True)
class Operation:
    """The store's own functions, so that nothing of the driver's is inside the timing."""

    alone: Callable[..., Any]
    batch: Callable[..., Sequence[Any]]
    #: Given one key's result and the object's size.
    succeeded: Callable[[Any, int], bool]


@dataclass(frozen=True)
class Pages:
    """Objects that have a piece in each layer of memory laid out as [layer][page][byte]."""

    #: Given memory, the layers, a piece's size and the pages: as `Client.describe`.
    describe: Callable[[memoryview, int, int, int], Columns]
    put: Operation
    get: Operation


@dataclass(frozen=True)
class Client:
    source: memoryview
    destination: memoryview
    #: Given memory, a size and a count: each argument that follows the key, for every object.
    describe: Callable[[memoryview, int, int], Columns]
    put: Operation
    get: Operation
    pages: Pages
    exists: Callable[[list[str]], Sequence[int]]
    #: Given the keys of all that the store holds, removes them and says how many there were.
    empty: Callable[[list[str]], int]
    #: Which batched read of a key is the first at the store's repeat speed.
    batched_reads: int


def require(holds: bool, failure: str) -> None:
    if not holds:
        raise RuntimeError(failure)


def address_of(memory: memoryview) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def fresh_keys(count: int) -> list[str]:
    prefix = f"torte-bench/{str(uuid.uuid4())[:13]}/"
    return [f"{prefix}{index}" for index in range(count)]


def in_batches(columns: Columns, batch: int) -> list[Columns]:
    starts = range(0, len(columns[0]), batch)
    return [[column[at : at + batch] for column in columns] for at in starts]


def time_batches(
    call: Callable[..., Sequence[Any]], batches: list[Columns], threads: int
) -> tuple[float, list[Any]]:
    """The seconds that the batches take, and every key's result."""
    with ThreadPoolExecutor(threads) as pool:
        start = time.perf_counter()
        lanes = list(pool.map(lambda n: [call(*b) for b in batches[n::threads]], range(threads)))
        seconds = time.perf_counter() - start
    return seconds, [result for lane in lanes for results in lane for result in results]


def time_each(operation: Operation, columns: Columns) -> tuple[list[float], list[Any]]:
    times_us, results = [], []
    for arguments in zip(*columns, strict=True):
        start = time.perf_counter()
        result = operation.alone(*arguments)
        times_us.append((time.perf_counter() - start) * 1e6)
        results.append(result)
    return times_us, results


class Passes:
    def __init__(self, client: Client) -> None:
        self.client = client

    def batched(self, size: int, count: int, batch: int, threads: int) -> dict[str, float]:
        def timer(operation: Operation, columns: Columns) -> tuple[float, list[Any]]:
            return time_batches(operation.batch, in_batches(columns, batch), threads)

        return self._pass(size, count, timer, self.client.batched_reads)

    def alone(self, size: int, count: int) -> dict[str, list[float]]:
        return self._pass(size, count, time_each, 2)

    def exists(self, count: int, batch: int, batches: int, threads: int) -> float:
        client, keys = self.client, fresh_keys(count)
        block = [column * count for column in client.describe(client.source, BLOCK_BYTES, 1)]
        for arguments in in_batches([keys, *block], batch):
            client.put.batch(*arguments)
        starts = (n * batch % count for n in range(batches))
        asked = [[keys[at : at + batch]] for at in starts]
        seconds, answers = time_batches(client.exists, asked, threads)
        require(answers == [1] * (batch * batches), f"exists gave {set(answers)}")
        self._empty(keys)
        return seconds

    def _pass(
        self,
        size: int,
        count: int,
        timer: Callable[[Operation, Columns], tuple[Timing, list[Any]]],
        reads: int,
    ) -> dict[str, Timing]:
        client, keys, total = self.client, fresh_keys(count), size * count

        def run(name: str, operation: Operation, memory: memoryview) -> Timing:
            timing, results = timer(operation, [keys, *client.describe(memory, size, count)])
            failed = [result for result in results if not operation.succeeded(result, size)]
            require(len(results) == count and not failed, f"{name}s gave {failed[:3]}")
            return timing

        source, destination = address_of(client.source), address_of(client.destination)
        for at in range(0, total, min(size, BLOCK_BYTES)):
            client.source[at] = (client.source[at] + 1) % 256
        put = run("put", client.put, client.source)
        gets = []
        for _ in range(reads):
            ctypes.memset(destination, 0, total)
            gets.append(run("get", client.get, client.destination))
            require(libc.memcmp(source, destination, total) == 0, "gets gave other bytes")
        self._empty(keys)
        return {"put": put, "get": gets[0], "repeat": gets[-1]}

    def _empty(self, keys: list[str]) -> None:
        removed = self.client.empty(keys)
        require(removed == len(keys), f"removed {removed} of {len(keys)} objects")


def take_stdout() -> TextIO:
    """Whatever a library prints must stay out of the answers."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    return answers


def serve(
    client: Client, cases: list[Callable[[Client], object]], answers: TextIO, ready: str = "ready"
) -> None:
    for at in range(0, len(client.source), CHUNK_BYTES):
        chunk = client.source[at : at + CHUNK_BYTES]
        chunk[:] = os.urandom(len(chunk))
    served = [case(client) for case in cases]
    print(ready, file=answers)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        [method] = (getattr(case, name) for case in served if hasattr(case, name))
        print(json.dumps(method(*arguments)), file=answers)
