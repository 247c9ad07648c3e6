"""Retries a job's transient failures.

Only a TransientError is tried again, since only it says that nothing took effect.
"""

from collections.abc import Awaitable, Callable
from itertools import count
from typing import TypeVar

from .._protocol.loop import now_ms
from ..errors import TransientError
from .job import UNFINISHED, Item, Job
from .link import Link

# Long enough for a provider to be seen as quiet, or to restart; short enough to be an answer.
_PATIENCE_MS = 3000
_LEAST_ATTEMPTS = 3
_LONGEST_PAUSE_MS = 250

_I = TypeVar("_I", bound=Item)


async def retrying(
    link: Link, job: Job, items: list[_I], attempt: Callable[[list[_I]], Awaitable[None]]
) -> None:
    """Repeats the items that fail for a passing cause, until that cause has lasted too long."""
    first_failure_ms = None
    overdue = False
    for attempts in count(1):
        paths = link.session.path_report
        try:
            await attempt(items)
        except TransientError as error:
            for item in items:
                if item.outcome is UNFINISHED:
                    item.outcome = error.with_traceback(None)
        items = [item for item in items if isinstance(item.outcome, TransientError)]
        if not items:
            return
        job.raise_if_stopped()
        first_failure_ms = first_failure_ms or now_ms()
        if overdue:
            return
        overdue = attempts >= _LEAST_ATTEMPTS and now_ms() - first_failure_ms >= _PATIENCE_MS
        # What this attempt found out of its path may change the Master's answer: make one more.
        if overdue and link.session.path_report is paths:
            return
        for item in items:
            if isinstance(item.outcome, TransientError):
                job.setback = item.outcome
            item.outcome = UNFINISHED
        if attempts > 1:
            await link.pause(job, min(_LONGEST_PAUSE_MS, 2**attempts * 2))
