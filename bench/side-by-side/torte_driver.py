"""Torte's Python client: torte_driver.py MASTER TRANSPORT CONGESTION BYTES.

Like the TypeScript client, it writes through one connection and reads through another.
"""

import platform
import sys

import numpy as np
from cache_driver import CacheCalls
from driver import Client, Columns, Operation, Pages, Passes, serve, take_stdout

import torte

DELETE_BATCH = 1024


def describe(memory: memoryview, size: int, count: int) -> Columns:
    return [[memory[at : at + size] for at in range(0, size * count, size)]]


def describe_pages(memory: memoryview, layers: int, piece: int, pages: int) -> Columns:
    kv = np.frombuffer(memory, np.uint8, layers * pages * piece).reshape(layers, pages, piece)
    return [[kv[:, page] for page in range(pages)]]


def main() -> None:
    master, transport, congestion, size_bytes = sys.argv[1:]
    answers = take_stdout()
    with (
        torte.connect(master, transports=[transport], congestion=congestion) as writer,
        torte.connect(master, transports=[transport], congestion=congestion) as reader,
    ):
        put = Operation(writer.put, writer.batch_put, lambda version, _: version > 0)
        get = Operation(
            reader.get_into,
            reader.batch_get_into,
            lambda read, size: read is not None and read.bytes_read == size,
        )
        client = Client(
            source=writer.alloc(int(size_bytes)),
            destination=reader.alloc(int(size_bytes)),
            describe=describe,
            put=put,
            get=get,
            pages=Pages(describe_pages, put, get),
            exists=reader.exists,
            empty=lambda keys: sum(
                sum(writer.batch_delete(keys[at : at + DELETE_BATCH]))
                for at in range(0, len(keys), DELETE_BATCH)
            ),
            batched_reads=3,
        )
        serve(client, [Passes, CacheCalls], answers, platform.python_version())


if __name__ == "__main__":
    main()
