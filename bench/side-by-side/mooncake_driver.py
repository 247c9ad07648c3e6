"""Mooncake Store's storage process or client: mooncake_driver.py storage|client PORT BYTES."""

import mmap
import socket
import sys
import time
from dataclasses import replace
from typing import Any

from cache_driver import CacheCalls
from driver import (
    Client,
    Columns,
    Operation,
    Pages,
    Passes,
    address_of,
    require,
    serve,
    take_stdout,
)
from mooncake.store import MooncakeDistributedStore

STAGING_BYTES = 16 << 20
MASTER_WAIT_SECONDS = 30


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


def registered(store: Any, size_bytes: int) -> memoryview:
    """Memory on huge pages that the store may transfer directly."""
    mapping = mmap.mmap(-1, size_bytes, flags=mmap.MAP_PRIVATE)
    mapping.madvise(mmap.MADV_HUGEPAGE)
    memory = memoryview(mapping)
    require(store.register_buffer(address_of(memory), size_bytes) == 0, "register_buffer failed")
    return memory


def describe(memory: memoryview, size: int, count: int) -> Columns:
    start = address_of(memory)
    return [list(range(start, start + size * count, size)), [size] * count]


def describe_pages(memory: memoryview, layers: int, piece: int, pages: int) -> Columns:
    start, stride = address_of(memory), piece * pages
    end = start + layers * stride
    return [
        [list(range(start + page * piece, end, stride)) for page in range(pages)],
        [[piece] * layers] * pages,
    ]


def main() -> None:
    role, port, size_bytes = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    answers = take_stdout()
    store = join(port, size_bytes if role == "storage" else 0)
    if role == "storage":
        print("ready", file=answers)
        sys.stdin.read()
        return
    put = Operation(store.put_from, store.batch_put_from, lambda code, _: code == 0)
    get = Operation(store.get_into, store.batch_get_into, lambda code, size: code == size)
    client = Client(
        source=registered(store, size_bytes),
        destination=registered(store, size_bytes),
        describe=describe,
        put=put,
        get=get,
        pages=Pages(
            describe_pages,
            replace(put, batch=store.batch_put_from_multi_buffers),
            replace(get, batch=store.batch_get_into_multi_buffers),
        ),
        exists=store.batch_is_exist,
        empty=lambda _: store.remove_all(force=True),
        batched_reads=2,
    )
    serve(client, [Passes, CacheCalls], answers)


if __name__ == "__main__":
    main()
