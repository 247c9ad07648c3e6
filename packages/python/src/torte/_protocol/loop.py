"""The thread that owns a client's state. Others only post to it, so nothing needs a lock, and a
signal in the caller's thread cannot interrupt a change half made.
"""

import heapq
import logging
import threading
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from time import monotonic
from typing import TypeAlias

Callback: TypeAlias = Callable[[], None]

_LEAST_TIMERS_TO_SWEEP = 64
_log = logging.getLogger("torte")


def now_ms() -> float:
    return monotonic() * 1000


class Timer:
    __slots__ = ("callback",)

    def __init__(self, callback: Callback | None = None) -> None:
        self.callback = callback

    def cancel(self) -> None:
        self.callback = None


class Loop:
    def __init__(self) -> None:
        self._inbox: SimpleQueue[Callback] = SimpleQueue()
        self._ready: deque[Callback] = deque()
        self._timers: list[tuple[float, int, Timer]] = []
        self._timers_made = 0
        self._sweep_at = _LEAST_TIMERS_TO_SWEEP
        self._stopped = False
        self.end_of_turn: Callback = lambda: None
        self.thread = threading.Thread(target=self._run, name="torte-client", daemon=True)

    def post(self, callback: Callback) -> None:
        """For any thread, and safe in a finalizer."""
        self._inbox.put(callback)

    def soon(self, callback: Callback) -> None:
        """Runs it before anything that was posted."""
        self._ready.append(callback)

    def after(self, delay_ms: float, callback: Callback) -> Timer:
        # Nearly every timeout is canceled long before it is due.
        if len(self._timers) >= self._sweep_at:
            self._timers = [entry for entry in self._timers if entry[2].callback]
            heapq.heapify(self._timers)
            self._sweep_at = 2 * len(self._timers) + _LEAST_TIMERS_TO_SWEEP
        timer = Timer(callback)
        self._timers_made += 1
        heapq.heappush(self._timers, (now_ms() + delay_ms, self._timers_made, timer))
        return timer

    def stop(self) -> None:
        self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            self._take_posts()
            while self._timers and self._timers[0][0] <= now_ms():
                timer = heapq.heappop(self._timers)[2]
                callback, timer.callback = timer.callback, None
                if callback:
                    self._call(callback)
            self._call(self.end_of_turn)

    def _take_posts(self) -> None:
        wait_s = max(0, self._timers[0][0] - now_ms()) / 1000 if self._timers else None
        try:
            first = self._inbox.get(timeout=wait_s)
        except Empty:
            return
        self._call(first)
        for _ in range(self._inbox.qsize()):
            self._call(self._inbox.get())

    def _call(self, callback: Callback) -> None:
        self._ready.append(callback)
        while self._ready and not self._stopped:
            try:
                self._ready.popleft()()
            except Exception:
                _log.exception("a bug in Torte's client: please report it")
