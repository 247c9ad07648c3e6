"""A queue of jobs for each key.

One client's jobs on one key take effect in the order submitted. Reads that follow one another run
together; a write runs alone. A job joins all its lines at once, so none waits in a circle.
"""

from collections import deque
from collections.abc import Callable

from .job import Job


class _Line:
    __slots__ = ("running", "waiting", "writing")

    def __init__(self, writing: bool) -> None:
        self.running = 1
        self.writing = writing
        self.waiting: deque[Job] | None = None


class KeyOrder:
    def __init__(self, ready: Callable[[Job], None]) -> None:
        self._ready = ready
        self._lines: dict[bytes, _Line] = {}

    def enter(self, job: Job) -> None:
        lines, writes = self._lines, job.writes
        job.keys = [item.key for item in job.items if item.key]
        for key in job.keys:
            line = lines.get(key)
            if line is None:
                lines[key] = _Line(writes)
            elif not (writes or line.writing or line.waiting):
                line.running += 1
            else:
                line.waiting = line.waiting or deque()
                line.waiting.append(job)
                job.awaited_keys.add(key)
        if not job.awaited_keys:
            self._ready(job)

    def leave(self, job: Job) -> None:
        lines = self._lines
        keys, job.keys = job.keys, []
        for key in keys:
            line = lines[key]
            if key not in job.awaited_keys:
                line.running -= 1
            if line.waiting:
                self._advance(key, line, line.waiting)
            if not line.running:
                del lines[key]

    def _advance(self, key: bytes, line: _Line, waiting: deque[Job]) -> None:
        while waiting:
            job = waiting[0]
            has_left = not job.keys
            if not has_left and line.running and (line.writing or job.writes):
                return
            waiting.popleft()
            if has_left:
                continue
            line.running += 1
            line.writing = job.writes
            job.awaited_keys.remove(key)
            if not job.awaited_keys:
                self._ready(job)
