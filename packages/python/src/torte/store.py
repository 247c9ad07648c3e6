"""The public API. It only wires arguments to jobs: docs/python.md says what each call does."""

from __future__ import annotations

import builtins
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal, cast, overload

from ._client.arguments import (
    ConditionOptions,
    GetIntoOptions,
    GetOptions,
    PutOptions,
    ReplicateOptions,
)
from ._client.calls import Call
from ._client.client import Client
from ._client.tasks import Tasks
from ._engine import memory
from ._engine.buffers import Buffers
from .errors import TorteError
from .keys import encode_key
from .v1.master_pb2 import ListRequest, ListResponse
from .values import ListEntry, ObjectStat, Read, TaskStatus, TransferRequest

if TYPE_CHECKING:
    from typing_extensions import Unpack

    # `list` is a method here.
    List = builtins.list


class Store:
    """A connection to a cluster, which any number of threads may share. Get one from `connect`.

    A batch form raises the first error once all its keys have ended. With `return_errors` it gives
    each error in its key's place.
    """

    alloc = staticmethod(memory.alloc)
    register = staticmethod(memory.register)

    def __init__(self, client: Client) -> None:
        self._client = client
        self._tasks = Tasks(client)
        weakref.finalize(self, client.begin_closing).atexit = False

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def put(self, key: str, data: Buffers, **options: Unpack[PutOptions]) -> int:
        """Gathers the buffers, in order, and gives the new version."""
        return self.batch_put([key], [data], **options)[0]

    def get(self, key: str, **options: Unpack[GetOptions]) -> bytearray | None:
        return self.batch_get([key], **options)[0]

    def get_into(
        self, key: str, buffers: Buffers, **options: Unpack[GetIntoOptions]
    ) -> Read | None:
        """Buffers that are too short truncate it, and the rest of longer ones is left untouched."""
        return self.batch_get_into([key], [buffers], **options)[0]

    def delete(self, key: str, **options: Unpack[ConditionOptions]) -> bool:
        """Gives whether the key existed."""
        return self.batch_delete([key], **options)[0]

    def exists(self, keys: Iterable[str], *, timeout_ms: float | None = None) -> List[bool]:
        with self._calling() as call:
            call.exists(keys, {"timeout_ms": timeout_ms})
        return cast("List[bool]", _checked(call.outcomes))

    def replicate(self, key: str, **options: Unpack[ReplicateOptions]) -> int:
        """Returns, with the version, when the copies are as asked. What is left out stays."""
        with self._calling() as call:
            call.replicate(key, options)
        return cast("int", _checked(call.outcomes)[0])

    def stat(self, key: str, *, timeout_ms: float | None = None) -> ObjectStat | None:
        with self._calling() as call:
            call.stat(key, {"timeout_ms": timeout_ms})
        return cast("ObjectStat | None", _checked(call.outcomes)[0])

    def list(self, prefix: str = "", *, timeout_ms: float | None = None) -> Iterator[ListEntry]:
        """Unordered. A key that exists throughout is given exactly once."""
        request = ListRequest(prefix=b"" if prefix == "" else encode_key(prefix))
        while True:
            with self._calling() as call:
                call.list_page(request, {"timeout_ms": timeout_ms})
            page = cast("ListResponse", _checked(call.outcomes)[0])
            for each in page.objects:
                key = each.key.decode()
                yield ListEntry(key, each.version, each.size, each.use_count, each.last_access_ms)
            if not page.cursor:
                return
            request.cursor = page.cursor

    def sync(self, *, flush: bool = False, timeout_ms: float | None = None) -> None:
        """Waits for this client's earlier writes, and until the journal is on stable storage. With
        `flush`, the backing store also has all that was dirty.
        """
        with self._calling() as call:
            call.sync(flush, {"timeout_ms": timeout_ms})
        _checked(call.outcomes)

    @overload
    def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[PutOptions],
    ) -> List[int]: ...
    @overload
    def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: bool,
        **options: Unpack[PutOptions],
    ) -> List[int | TorteError]: ...
    def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: bool = False,
        **options: Unpack[PutOptions],
    ) -> Sequence[object]:
        with self._calling() as call:
            call.put(keys, values, options)
        return _checked(call.outcomes, return_errors)

    @overload
    def batch_get(
        self,
        keys: Iterable[str],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[GetOptions],
    ) -> List[bytearray | None]: ...
    @overload
    def batch_get(
        self, keys: Iterable[str], *, return_errors: bool, **options: Unpack[GetOptions]
    ) -> List[bytearray | TorteError | None]: ...
    def batch_get(
        self, keys: Iterable[str], *, return_errors: bool = False, **options: Unpack[GetOptions]
    ) -> Sequence[object]:
        with self._calling() as call:
            items = call.get(keys, options)
        values = [item.data if isinstance(item.outcome, Read) else item.outcome for item in items]
        return _checked(values, return_errors)

    @overload
    def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[GetIntoOptions],
    ) -> List[Read | None]: ...
    @overload
    def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: bool,
        **options: Unpack[GetIntoOptions],
    ) -> List[Read | TorteError | None]: ...
    def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: bool = False,
        **options: Unpack[GetIntoOptions],
    ) -> Sequence[object]:
        with self._calling() as call:
            call.get_into(keys, buffers, options)
        return _checked(call.outcomes, return_errors)

    @overload
    def batch_delete(
        self,
        keys: Iterable[str],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[ConditionOptions],
    ) -> List[bool]: ...
    @overload
    def batch_delete(
        self, keys: Iterable[str], *, return_errors: bool, **options: Unpack[ConditionOptions]
    ) -> List[bool | TorteError]: ...
    def batch_delete(
        self,
        keys: Iterable[str],
        *,
        return_errors: bool = False,
        **options: Unpack[ConditionOptions],
    ) -> Sequence[object]:
        with self._calling() as call:
            call.delete(keys, options)
        existed = [each if isinstance(each, TorteError) else each != 0 for each in call.outcomes]
        return _checked(existed, return_errors)

    def async_put(self, key: str, data: Buffers, **options: Unpack[PutOptions]) -> int:
        """Like every `async_` call it gives a task's id at once, even for bad arguments."""
        return self._tasks.put(key, data, options)

    def async_get(self, key: str, buffers: Buffers, **options: Unpack[GetIntoOptions]) -> int:
        return self._tasks.get(key, buffers, options)

    def async_replicate(self, key: str, **options: Unpack[ReplicateOptions]) -> int:
        return self._tasks.replicate(key, options)

    def async_delete(self, key: str, **options: Unpack[ConditionOptions]) -> int:
        return self._tasks.delete(key, options)

    def async_batch_transfer(
        self, requests: Sequence[TransferRequest], *, timeout_ms: float | None = None
    ) -> int:
        """The requests run side by side, and each ends by itself."""
        return self._tasks.batch_transfer(requests, {"timeout_ms": timeout_ms})

    def query_task(self, task_id: int) -> TaskStatus:
        return self._tasks.query(task_id)

    def cancel_task(self, task_id: int) -> None:
        """The task ends as soon as the engine has let go of its buffers."""
        self._tasks.cancel(task_id)

    def wait_task(self, task_id: int) -> TaskStatus:
        """Gives the final status, even a failed one."""
        return self._tasks.wait(task_id)

    @property
    def connected(self) -> bool:
        """Whether a Master is in reach. If none is, operations wait for one until they time out."""
        self._client.check_process()
        return self._client.link.session.connected

    def bytes_by_transport(self) -> dict[str, int]:
        """What this client has moved so far, which shows the transports that the engine picked."""
        return self._client.bytes_by_transport()

    def close(self) -> None:
        """Lets unfinished tasks end first."""
        self._client.close()

    @contextmanager
    def _calling(self) -> Iterator[Call]:
        """Runs the jobs that the body has made."""
        call = Call(self._client.link)
        try:
            yield call
            self._client.run(call.jobs)
        finally:
            # If a second interrupt has cut the wait short, the jobs go on holding the buffers.
            if all(job.phase in ("new", "ended") for job in call.jobs):
                call.loan.end()


def _checked(outcomes: Sequence[object], return_errors: bool = False) -> Sequence[object]:
    if not return_errors:
        for outcome in outcomes:
            if isinstance(outcome, TorteError):
                # Keys may share an error, and each raise would lengthen its traceback.
                raise TorteError(outcome.code, outcome.message, outcome.version)
    return outcomes
