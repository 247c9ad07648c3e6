"""The extension module, whose source is native/python. Operations, flags and fields have the names
that they have in torte_client.h.
"""

from collections.abc import Mapping
from typing import Any, final

from .errors import TorteError

PUT: int
GET: int
FETCH: int
DELETE: int
EXISTS: int
STAT: int
REPLICATE: int
SYNC: int
LIST: int
STATUS: int
TRANSFER: int
AWAIT_FLUSH: int
JOIN: int
STREAM_OPEN: int
STREAM_READ: int
STREAM_WRITE: int
STREAM_COMMIT: int
STREAM_CLOSE: int

FLUSH_NONE: int
FLUSH_LAZY: int
FLUSH_EAGER: int

STARTED: int
ENDED: int
SHOULD_CACHE: int
FLUSHED: int
LAZY: int
REFUSED: int

# Handles, which exist under these names only here. Dropping one frees it: a Client closes, and a
# Call is finished. In a forked child, an inherited one raises INVALID.
@final
class Client: ...

@final
class Call: ...

@final
class Queue: ...

@final
class Region:
    def __buffer__(self, flags: int, /) -> memoryview: ...

def open_client(settings: tuple[object, ...], /) -> Client: ...
def connected(client: Client, /) -> bool: ...
def report(client: Client, /) -> str: ...
def warning(client: Client, /) -> str | None: ...
def shut_down(client: Client, /) -> None: ...
def close(client: Client, /) -> None: ...
def run(
    client: Client,
    operation: int,
    keys: object,
    buffers: object,
    fields: Mapping[str, object],
    return_errors: bool,
    /,
) -> list[Any]:
    """`prepare`, `wait`, `finish` and `results`, with one release of the GIL."""

def prepare(
    client: Client, operation: int, keys: object, buffers: object, fields: Mapping[str, object], /
) -> Call:
    """See Call::prepare in native/python/call.h."""

def start(call: Call, queue: Queue | None, tag: int, /) -> None: ...
def watch(call: Call, queue: Queue, tag: int, /) -> None: ...
def wait(call: Call, /) -> None:
    """If a signal's handler raises, the call goes on."""

def poll(call: Call, /) -> bool:
    """Whether it has ended. Call it each time that the queue gives the call's tag."""

def cancel(call: Call, /) -> None: ...
def finish(call: Call, /) -> None:
    """Cancels it if it is running, waits for its end, and gives the buffers back."""

def results(call: Call, return_errors: bool, /) -> list[Any]:
    """For each item of a call that has ended: a Read or None for what reads into buffers or opens a
    stream; a bytearray or None for FETCH; a bool for EXISTS and DELETE; JSON or None for STAT, LIST
    and STATUS; and otherwise the version.
    """

def progress(call: Call, /) -> list[tuple[TorteError | None, int, int, int, int, int, int]]:
    """Each item's error, flags, version, size, bytes, dram_replicated and nvmeof_replicated."""

def open_queue() -> Queue: ...
def queue_fd(queue: Queue, /) -> int: ...
def take_tags(queue: Queue, /) -> list[int]:
    """Up to 1,024."""

def check_buffers(buffers: object, writable: bool, /) -> None: ...
def allocate(size: int, /) -> Region: ...
def register(memory: object, /) -> tuple[Region, int, int]:
    """With its address and length."""

def withdraw(region: Region, /) -> None:
    """No further Pointer may name it."""
