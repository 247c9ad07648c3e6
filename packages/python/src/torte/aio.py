"""`store.aio`: the calls of a Store, to be awaited."""

from __future__ import annotations

import builtins
from collections.abc import AsyncIterator, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal, overload

from . import _answers
from ._awaiting import run, wait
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
from .buffers import Buffers
from .errors import TorteError
from .files import AsyncObjectReader, AsyncObjectWriter, Opening
from .files._opening import open_awaited
from .status import ClusterStatus
from .values import ListEntry, ObjectStat, Read, TaskStatus

if TYPE_CHECKING:
    from typing_extensions import Unpack

    # `list` is a method here.
    List = builtins.list


class AsyncStore:
    """Each call does what the Store's does. Any asyncio loop may use it, and several at once.

    A call that is canceled, as by a timeout, raises only once its buffers are the caller's again.
    """

    def __init__(self, store: object, connection: Connection) -> None:
        # A Store that nothing refers to closes.
        self._store = store
        self._connection = connection
        self._run = partial(run, connection)

    async def put(self, key: str, data: Buffers, **options: Unpack[PutOptions]) -> int:
        result: int = (await self._run(PUT, (key,), (data,), options))[0]
        return result

    async def get(self, key: str, **options: Unpack[GetOptions]) -> bytearray | None:
        result: bytearray | None = (await self._run(FETCH, (key,), None, options))[0]
        return result

    async def get_into(
        self, key: str, buffers: Buffers, **options: Unpack[GetIntoOptions]
    ) -> Read | None:
        result: Read | None = (await self._run(GET, (key,), (buffers,), options))[0]
        return result

    @overload
    def open(
        self, key: str, mode: Literal["rb"] = "rb", **options: Unpack[ReaderOptions]
    ) -> Opening[AsyncObjectReader]: ...
    @overload
    def open(
        self, key: str, mode: Literal["wb"], **options: Unpack[WriterOptions]
    ) -> Opening[AsyncObjectWriter]: ...
    def open(self, key: str, mode: str = "rb", **options: object) -> object:
        """For `async with`, or to be awaited."""
        return Opening(partial(open_awaited, self._store, self._connection, key, mode, options))

    async def delete(self, key: str, **options: Unpack[ConditionOptions]) -> bool:
        result: bool = (await self._run(DELETE, (key,), None, options))[0]
        return result

    async def exists(self, keys: Iterable[str], *, timeout_ms: float | None = None) -> List[bool]:
        return await self._run(EXISTS, keys, None, {"timeout_ms": timeout_ms})

    async def replicate(self, key: str, **options: Unpack[ReplicateOptions]) -> int:
        result: int = (await self._run(REPLICATE, (key,), None, options))[0]
        return result

    async def stat(self, key: str, *, timeout_ms: float | None = None) -> ObjectStat | None:
        [answer] = await self._run(STAT, (key,), None, {"timeout_ms": timeout_ms})
        return _answers.object_stat(key, answer)

    async def list(
        self, prefix: str = "", *, timeout_ms: float | None = None
    ) -> AsyncIterator[ListEntry]:
        cursor = ""
        while True:
            [answer] = await self._run(
                LIST, (prefix,), None, {"timeout_ms": timeout_ms}, False, {"cursor": cursor}
            )
            entries, cursor = _answers.list_page(answer)
            for entry in entries:
                yield entry
            if not cursor:
                return

    async def status(self, *, timeout_ms: float | None = None) -> ClusterStatus:
        [answer] = await self._run(STATUS, None, None, {"timeout_ms": timeout_ms})
        return _answers.cluster_status(answer)

    async def sync(self, *, flush: bool = False, timeout_ms: float | None = None) -> None:
        await self._run(SYNC, None, None, sync_options(flush, timeout_ms))

    @overload
    async def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[PutOptions],
    ) -> List[int]: ...
    @overload
    async def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: bool,
        **options: Unpack[PutOptions],
    ) -> List[int | TorteError]: ...
    async def batch_put(
        self,
        keys: Iterable[str],
        values: Iterable[Buffers],
        *,
        return_errors: bool = False,
        **options: Unpack[PutOptions],
    ) -> Sequence[object]:
        return await self._run(PUT, keys, values, options, return_errors)

    @overload
    async def batch_get(
        self,
        keys: Iterable[str],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[GetOptions],
    ) -> List[bytearray | None]: ...
    @overload
    async def batch_get(
        self, keys: Iterable[str], *, return_errors: bool, **options: Unpack[GetOptions]
    ) -> List[bytearray | TorteError | None]: ...
    async def batch_get(
        self, keys: Iterable[str], *, return_errors: bool = False, **options: Unpack[GetOptions]
    ) -> Sequence[object]:
        return await self._run(FETCH, keys, None, options, return_errors)

    @overload
    async def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[GetIntoOptions],
    ) -> List[Read | None]: ...
    @overload
    async def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: bool,
        **options: Unpack[GetIntoOptions],
    ) -> List[Read | TorteError | None]: ...
    async def batch_get_into(
        self,
        keys: Iterable[str],
        buffers: Iterable[Buffers],
        *,
        return_errors: bool = False,
        **options: Unpack[GetIntoOptions],
    ) -> Sequence[object]:
        return await self._run(GET, keys, buffers, options, return_errors)

    @overload
    async def batch_delete(
        self,
        keys: Iterable[str],
        *,
        return_errors: Literal[False] = False,
        **options: Unpack[ConditionOptions],
    ) -> List[bool]: ...
    @overload
    async def batch_delete(
        self, keys: Iterable[str], *, return_errors: bool, **options: Unpack[ConditionOptions]
    ) -> List[bool | TorteError]: ...
    async def batch_delete(
        self,
        keys: Iterable[str],
        *,
        return_errors: bool = False,
        **options: Unpack[ConditionOptions],
    ) -> Sequence[object]:
        return await self._run(DELETE, keys, None, options, return_errors)

    async def wait_task(self, task_id: int) -> TaskStatus:
        """Canceling this leaves the task running."""
        return await wait(self._connection.tasks, task_id)
