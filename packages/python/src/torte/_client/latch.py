"""What a caller's thread waits on. `threading.Event` will not do: it is written in Python, and a
KeyboardInterrupt inside its wait can leave its lock held, which would stop the loop for good.
"""

import threading


class Latch:
    """Opens once, and stays open."""

    __slots__ = ("_lock",)

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lock.acquire()

    def open(self) -> None:
        self._lock.release()

    def wait(self) -> None:
        with self._lock:
            pass
