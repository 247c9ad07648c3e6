import time
from collections.abc import Callable
from typing import TypeVar

POLL_SECONDS = 0.01
Value = TypeVar("Value")


def until(condition: Callable[[], Value | None], timeout_seconds: float = 30) -> Value:
    """Returns the first truthy value."""
    deadline = time.monotonic() + timeout_seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not met within {timeout_seconds} s"
        time.sleep(POLL_SECONDS)
    return value
