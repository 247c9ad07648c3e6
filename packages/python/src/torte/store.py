"""The public API. It only names operations: docs/python.md says what each call does."""

from __future__ import annotations

import builtins
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, overload

from . import _answers, memory
from ._connection import Connection
from ._native import DELETE, EXISTS, FETCH, GET, LIST, PUT, REPLICATE, STAT, STATUS, SYNC
from ._options import (
    ConditionOptions,
    GetIntoOptions,
    GetOptions,
    PutOptions,
    ReaderOptions,
    ReplicateOptions,
    WriterOptions,
    sync_options,
)
from .aio import AsyncStore
from .buffers import Buffers
from .errors import TorteError
from .files import ObjectReader, ObjectWriter
from .files._opening import open_blocking
from .status import ClusterStatus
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

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._run = connection.run
        weakref.finalize(self, connection.abandon).atexit = False

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def put(self, key: str, data: Buffers, **options: Unpack[PutOptions]) -> int:
        """Gathers the buffers, in order, and gives the new version."""
        result: int = self._run(PUT, (key,), (data,), options)[0]
        return result

    def get(self, key: str, **options: Unpack[GetOptions]) -> bytearray | None:
        result: bytearray | None = self._run(FETCH, (key,), None, options)[0]
        return result

    def get_into(
        self, key: str, buffers: Buffers, **options: Unpack[GetIntoOptions]
    ) -> Read | None:
        """Buffers that are too short truncate it, and the rest of longer ones is left untouched."""
        result: Read | None = self._run(GET, (key,), (buffers,), options)[0]
        return result

    @overload
    def open(
        self, key: str, mode: Literal["rb"] = "rb", **options: Unpack[ReaderOptions]
    ) -> ObjectReader: ...
    @overload
    def open(
        self, key: str, mode: Literal["wb"], **options: Unpack[WriterOptions]
    ) -> ObjectWriter: ...
    def open(self, key: str, mode: str = "rb", **options: object) -> object:
        """An object of any size as a binary file. A missing key is NOT_FOUND."""
        return open_blocking(self, self._connection, key, mode, options)

    def delete(self, key: str, **options: Unpack[ConditionOptions]) -> bool:
        """Gives whether the key existed."""
        result: bool = self._run(DELETE, (key,), None, options)[0]
        return result

    def exists(self, keys: Iterable[str], *, timeout_ms: float | None = None) -> List[bool]:
        return self._run(EXISTS, keys, None, {"timeout_ms": timeout_ms})

    def replicate(self, key: str, **options: Unpack[ReplicateOptions]) -> int:
        """Returns, with the version, when the copies are as asked. What is left out stays."""
        result: int = self._run(REPLICATE, (key,), None, options)[0]
        return result

    def stat(self, key: str, *, timeout_ms: float | None = None) -> ObjectStat | None:
        [answer] = self._run(STAT, (key,), None, {"timeout_ms": timeout_ms})
        return _answers.object_stat(key, answer)

    def list(self, prefix: str = "", *, timeout_ms: float | None = None) -> Iterator[ListEntry]:
        """Unordered. A key that exists throughout is given exactly once."""
        cursor = ""
        while True:
            [answer] = self._run(
                LIST, (prefix,), None, {"timeout_ms": timeout_ms}, False, {"cursor": cursor}
            )
            entries, cursor = _answers.list_page(answer)
            yield from entries
            if not cursor:
                return

    def status(self, *, timeout_ms: float | None = None) -> ClusterStatus:
        [answer] = self._run(STATUS, None, None, {"timeout_ms": timeout_ms})
        return _answers.cluster_status(answer)

    def sync(self, *, flush: bool = False, timeout_ms: float | None = None) -> None:
        """Waits for this client's earlier writes, and until the journal is on stable storage. With
        `flush`, the backing store also has all that was dirty.
        """
        self._run(SYNC, None, None, sync_options(flush, timeout_ms))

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
        return self._run(PUT, keys, values, options, return_errors)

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
        return self._run(FETCH, keys, None, options, return_errors)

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
        return self._run(GET, keys, buffers, options, return_errors)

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
        return self._run(DELETE, keys, None, options, return_errors)

    def async_put(self, key: str, data: Buffers, **options: Unpack[PutOptions]) -> int:
        """Like every `async_` call it gives a task's id at once, even for bad arguments."""
        return self._connection.tasks.add("put", key, data, options)

    def async_get(self, key: str, buffers: Buffers, **options: Unpack[GetIntoOptions]) -> int:
        return self._connection.tasks.add("get", key, buffers, options)

    def async_replicate(self, key: str, **options: Unpack[ReplicateOptions]) -> int:
        return self._connection.tasks.add("replicate", key, None, options)

    def async_delete(self, key: str, **options: Unpack[ConditionOptions]) -> int:
        return self._connection.tasks.add("delete", key, None, options)

    def async_batch_transfer(
        self, requests: Sequence[TransferRequest], *, timeout_ms: float | None = None
    ) -> int:
        """The requests run side by side, and each ends by itself."""
        return self._connection.tasks.add(
            "batch_transfer", "", requests, {"timeout_ms": timeout_ms}
        )

    def query_task(self, task_id: int) -> TaskStatus:
        return self._connection.tasks.query(task_id)

    def cancel_task(self, task_id: int) -> None:
        """The task ends as soon as the engine has let go of its buffers."""
        self._connection.tasks.cancel(task_id)

    def wait_task(self, task_id: int) -> TaskStatus:
        """Gives the final status, even a failed one."""
        return self._connection.tasks.wait(task_id)

    @property
    def aio(self) -> AsyncStore:
        """The same calls, to be awaited."""
        return AsyncStore(self, self._connection)

    @property
    def connected(self) -> bool:
        """Whether a Master is in reach. If none is, operations wait for one until they time out."""
        return self._connection.connected()

    def bytes_by_transport(self) -> dict[str, int]:
        """What this client has moved so far, which shows the transports that the engine picked."""
        return self._connection.bytes_by_transport()

    def close(self) -> None:
        """Lets unfinished tasks end first."""
        self._connection.close()
