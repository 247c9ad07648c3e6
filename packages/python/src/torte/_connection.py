"""A native client, from its opening to its closing. In a forked child it is another, with the same
settings, which is opened when it is first needed.
"""

from __future__ import annotations

import atexit
import json
import logging
import os
import sys
import threading
from collections.abc import Mapping
from time import monotonic
from typing import Any
from weakref import WeakSet

from . import _native
from ._options import fields_of
from ._tasks import Tasks
from .errors import TorteError

_LOG_EVERY_S = 1
_MAX_REMEMBERED_FALLBACKS = 1024

_log = logging.getLogger("torte")
# Until they are closed, since the interpreter must not free buffers that the engine still uses.
_open: set[Connection] = set()
_all: WeakSet[Connection] = WeakSet()


class Connection:
    def __init__(self, settings: tuple[object, ...]) -> None:
        for other in _open.copy():
            if other._closing and not other.tasks.any_running():
                other.close()
        self._settings = settings
        self._client: _native.Client | None = _native.open_client(settings)
        self._closing: bool = False
        self._opening = threading.RLock()
        self._log_at = 0.0
        self._logged_fallbacks: set[str] = set()
        self.tasks: Tasks = Tasks(self)
        _all.add(self)
        _open.add(self)

    def run(
        self,
        operation: int,
        keys: object,
        buffers: object,
        options: Mapping[str, object],
        return_errors: bool = False,
        fields: Mapping[str, object] | None = None,
    ) -> list[Any]:
        """Runs any operation, and gives each item's result. Even when interrupted, it returns only
        once the engine has let go of the buffers.

        `options` are a caller's, and are checked. `fields` are the package's own, such as `stream`.
        """
        if options:
            options = fields_of(operation, options)
        if fields:
            options = {**options, **fields}
        try:
            client = self._client or self._reopen()
            return _native.run(client, operation, keys, buffers, options, return_errors)
        finally:
            self.tidy()

    def prepare(
        self,
        operation: int,
        keys: object,
        buffers: object,
        options: Mapping[str, object],
        fields: Mapping[str, object] | None = None,
    ) -> _native.Call:
        """As `run`, for a call that is yet to be started."""
        checked = {**fields_of(operation, options), **(fields or {})}
        call = _native.prepare(self._client or self._reopen(), operation, keys, buffers, checked)
        if self._closing:
            _native.finish(call)
            raise _closed()
        return call

    def tidy(self) -> None:
        """Does, after each call, what there is no thread of Python's to do."""
        if self.tasks.running:
            self.tasks.collect()
        if monotonic() > self._log_at:
            self._report()

    def connected(self) -> bool:
        if self._closing and not self._client:
            return False
        return _native.connected(self._client or self._reopen())

    def bytes_by_transport(self) -> dict[str, int]:
        if not self._client:
            self._reopen()
        return self._report()

    def abandon(self) -> None:
        """Begins to close, and does not wait. The next `connect`, or the exit, frees the rest."""
        self._closing = True
        if self._client:
            _native.shut_down(self._client)

    def close(self) -> None:
        self.abandon()
        if self._client:
            # Unlike the native close, this can be interrupted.
            self.tasks.wait_for_all()
            _native.close(self._client)
            self.tasks.collect()
            self._report()
        _open.discard(self)

    def _reopen(self) -> _native.Client:
        with self._opening:
            if self._closing:
                raise _closed()
            if not self._client:
                self._client = _native.open_client(self._settings)
                # A process of multiprocessing's runs these as it ends, and no atexit function.
                if util := sys.modules.get("multiprocessing.util"):
                    util.Finalize(None, self.close, exitpriority=0)
            return self._client

    def _report(self) -> dict[str, int]:
        """Logs each warning, and each fallback when it first finds it."""
        self._log_at = monotonic() + _LOG_EVERY_S
        if not self._client:
            return {}
        while warning := _native.warning(self._client):
            _log.warning("%s", warning)
        report = json.loads(_native.report(self._client))
        for text in report["fallbacks"]:
            # The cause follows the colon, and one outage is met in several ways.
            subject, logged = text.partition(": ")[0], self._logged_fallbacks
            if subject not in logged and len(logged) < _MAX_REMEMBERED_FALLBACKS:
                logged.add(subject)
                _log.warning("%s", text)
        moved: dict[str, int] = report["bytesByTransport"]
        return moved

    def _leave_to_parent(self) -> None:
        self._client = None
        self._opening = threading.RLock()
        self.tasks = Tasks(self, self.tasks.ids)


def _closed() -> TorteError:
    return TorteError("UNAVAILABLE", "the store is closed: connect again")


@atexit.register
def _close_all() -> None:
    for connection in _open.copy():
        connection.close()


def _after_fork() -> None:
    for connection in _all:
        connection._leave_to_parent()


os.register_at_fork(after_in_child=_after_fork)
