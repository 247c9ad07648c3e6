"""A rate-limited log of failures.

An outage fails thousands of calls a second, so each kind of failure is logged only so often.
"""

import logging
import threading
import time
from collections import Counter

import torte

INTERVAL_SECONDS = 30

logger = logging.getLogger("torte.backends")


class FailureLog:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._due: dict[str, float] = {}
        self._unlogged: Counter[str] = Counter()

    def add(self, error: Exception) -> None:
        expected = isinstance(error, torte.TorteError)
        kind = error.code if isinstance(error, torte.TorteError) else type(error).__name__
        now = time.monotonic()
        with self._lock:
            if now < self._due.get(kind, now):
                self._unlogged[kind] += 1
                return
            self._due[kind] = now + INTERVAL_SECONDS
            unlogged = self._unlogged.pop(kind, 0)
        logger.warning(
            "Torte: treating %s as a cache miss: %s%s",
            kind,
            error,
            f" ({unlogged} more since the last such line)" if unlogged else "",
            exc_info=None if expected else error,
        )
