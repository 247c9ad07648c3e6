"""A job is one kind of operation on one or more keys. They share its messages to the Master and its
calls to the engine, which is what makes a batch cheap, but each has an outcome of its own.
"""

import types
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from typing import Literal

from .._protocol.loop import Callback, Timer, now_ms
from ..errors import TorteError

UNFINISHED = object()


class Item:
    """One key of a job."""

    __slots__ = ("key", "outcome")

    def __init__(self, key: bytes) -> None:
        self.key = key
        # A result, a TorteError, or UNFINISHED.
        self.outcome: object = UNFINISHED


@types.coroutine
def _suspend() -> Generator[None, None, None]:
    yield


class Job:
    def __init__(
        self,
        run: Callable[["Job"], Coroutine[None, None, None]],
        items: Sequence[Item],
        writes: bool = False,
        size_bytes: int = 0,
        timeout_ms: float | None = None,
    ) -> None:
        """No two items have one key, and an item with an empty key is on none."""
        self.run = run
        self.items = items
        self.writes = writes
        self.size_bytes = size_bytes
        self.timeout_ms = timeout_ms
        # What the Master's metrics count it as, if it is a caller's.
        self.operation = ""
        self.made_ms = now_ms()
        # It starts once every write submitted before it has ended.
        self.after_writes = False
        # The timeout is on going without progress.
        self.paced = False
        self.on_end: Callback = lambda: None
        # What keeps its buffers in place, even if its caller stops waiting.
        self.loan: object = None

        # Why it must stop, and the last failure that it tried to get past.
        self.reason: TorteError | None = None
        self.setback: TorteError | None = None

        # The rest is the scheduler's.
        self.phase: Literal["new", "posted", "waiting", "running", "ended"] = "new"
        self.serial = 0
        self.counted = False
        self.timer = Timer()
        self.coroutine: Coroutine[None, None, None] | None = None
        self.suspended = False
        self.keys: list[bytes] = []
        self.awaited_keys: set[bytes] = set()

    def raise_if_stopped(self) -> None:
        if self.reason:
            raise self.reason

    def sleep(self) -> Awaitable[None]:
        """Until it is woken, which stopping it also does: the caller checks what it waits for."""
        return _suspend()
