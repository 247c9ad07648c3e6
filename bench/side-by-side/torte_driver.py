"""Torte's Python client: torte_driver.py MASTER TRANSPORT CONGESTION BYTES.

Like the TypeScript client, it writes through one connection and reads through another.
"""

import platform
import sys

from driver import Client, Columns, Operation, serve, take_stdout

import torte

DELETE_BATCH = 1024


def describe(memory: memoryview, size: int, count: int) -> Columns:
    return [[memory[at : at + size] for at in range(0, size * count, size)]]


def main() -> None:
    master, transport, congestion, size_bytes = sys.argv[1:]
    answers = take_stdout()
    with (
        torte.connect(master, transports=[transport], congestion=congestion) as writer,
        torte.connect(master, transports=[transport], congestion=congestion) as reader,
    ):
        client = Client(
            source=writer.alloc(int(size_bytes)),
            destination=reader.alloc(int(size_bytes)),
            describe=describe,
            put=Operation(writer.put, writer.batch_put, lambda version, _: version > 0),
            get=Operation(
                reader.get_into,
                reader.batch_get_into,
                lambda read, size: read is not None and read.bytes_read == size,
            ),
            exists=reader.exists,
            empty=lambda keys: sum(
                sum(writer.batch_delete(keys[at : at + DELETE_BATCH]))
                for at in range(0, len(keys), DELETE_BATCH)
            ),
            batched_reads=3,
        )
        serve(client, answers, platform.python_version())


if __name__ == "__main__":
    main()
