"""LMCache's remote storage plug-in, through which vLLM reaches Torte.

Nothing blocks LMCache's event loop. A transfer outlives a coroutine that is canceled, so it holds
its own references to its chunks, and LMCache cannot reuse their memory under it.
"""

import asyncio
import builtins
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import torch
from lmcache.inprocess.v1.storage_backend.connector import ConnectorAdapter, ConnectorContext
from lmcache.inprocess.v1.storage_backend.connector.base_connector import RemoteConnector
from lmcache.utils import CacheEngineKey
from lmcache.v1.exceptions import IrrecoverableException
from lmcache.v1.memory_management import MemoryObj

import torte

from .failure_log import logger
from .forgiving_store import ForgivingStore, leading_hits
from .lmcache_chunks import get_chunks, put_chunks, release
from .scope import scope_prefix
from .settings import parse_settings

THREADS_PER_KIND = 4
# What LMCache itself reads under the plug-in's name.
_LMCACHE_OPTIONS = ("module_path", "class_name")


class TorteAdapter(ConnectorAdapter):  # type: ignore[misc]
    """Serves the plug-in named `torte`, and any named `torte.SOMETHING`."""

    def __init__(self) -> None:
        super().__init__("plugin://torte")

    def can_parse(self, url: str) -> bool:
        return bool(url.partition(".")[0] == self.schema)

    def create_connector(self, context: ConnectorContext) -> RemoteConnector:
        try:
            return _Connector(context)
        except torte.TorteError as error:
            # LMCache takes any other exception for an outage, and tries again for ever.
            raise IrrecoverableException(str(error)) from error


def _options(context: ConnectorContext) -> dict[str, object]:
    start = f"remote_storage_plugin.{context.url.removeprefix('plugin://')}."
    others = tuple(
        prefix
        for name in context.config.remote_storage_plugins or ()
        if len(prefix := f"remote_storage_plugin.{name}.") > len(start)
    )
    return {
        name.removeprefix(start): value
        for name, value in (context.config.extra_config or {}).items()
        if name.startswith(start)
        and not name.startswith(others)
        and name.removeprefix(start) not in _LMCACHE_OPTIONS
    }


def _register_memory(backend: object) -> torte.Registration | None:
    """LMCache's CPU memory, where that is one tensor. Any other is used unregistered."""
    memory = getattr(getattr(backend, "memory_allocator", None), "buffer", None)
    if not isinstance(memory, torch.Tensor) or memory.nbytes == 0:
        return None
    try:
        return torte.register(memory)
    except torte.TorteError as error:
        logger.warning("Torte: using LMCache's memory unregistered: %s", error)
        return None


class _Connector(RemoteConnector):  # type: ignore[misc]
    """It has no ping: on a failed one LMCache would by default stop using its local cache too."""

    def __init__(self, context: ConnectorContext) -> None:
        config, metadata = context.config, context.metadata
        super().__init__(config, metadata)
        settings = parse_settings(_options(context))
        # LMCache's own key has the model, the world's size, the worker and the dtype.
        layout = {
            "kv_shape": list(metadata.kv_shape),
            "use_mla": metadata.use_mla,
            "chunk_size": config.chunk_size,
            "serde": config.remote_serde,
            "layerwise": config.use_layerwise,
            "blending": config.enable_blending,
        }
        self._prefix = scope_prefix("lmcache", settings.namespace, layout=layout)
        self._allocator = context.local_cpu_backend
        self._store = ForgivingStore(settings)
        self._registration = _register_memory(self._allocator)
        # Apart, so that a request's lookup or get never queues behind puts.
        self._lookups, self._gets, self._puts = (
            ThreadPoolExecutor(THREADS_PER_KIND, f"torte-{kind}")
            for kind in ("lookup", "get", "put")
        )

    def __repr__(self) -> str:
        return f"<TorteConnector {self._prefix}>"

    def exists_sync(self, key: CacheEngineKey) -> bool:
        return self.batched_contains([key]) == 1

    async def exists(self, key: CacheEngineKey) -> bool:
        return await self.batched_async_contains("", [key]) == 1

    def support_batched_contains(self) -> bool:
        return True

    def batched_contains(self, keys: Sequence[CacheEngineKey]) -> int:
        return leading_hits(self._store.exists(self._keys(keys)))

    async def batched_async_contains(
        self, lookup_id: str, keys: Sequence[CacheEngineKey], pin: bool = False
    ) -> int:
        return await asyncio.wrap_future(self._lookups.submit(self.batched_contains, keys))

    async def get(self, key: CacheEngineKey) -> MemoryObj | None:
        return (await self.batched_get([key]))[0]

    def support_batched_get(self) -> bool:
        return True

    async def batched_get(self, keys: Sequence[CacheEngineKey]) -> builtins.list[MemoryObj | None]:
        return await self._get(keys, leading_only=False)

    async def batched_get_non_blocking(
        self, lookup_id: str, keys: Sequence[CacheEngineKey]
    ) -> builtins.list[MemoryObj]:
        return [chunk for chunk in await self._get(keys, leading_only=True) if chunk is not None]

    async def put(self, key: CacheEngineKey, memory_obj: MemoryObj) -> None:
        await self.batched_put([key], [memory_obj])

    def support_batched_put(self) -> bool:
        return True

    async def batched_put(
        self, keys: Sequence[CacheEngineKey], memory_objs: Sequence[MemoryObj]
    ) -> None:
        """The caller's references are dropped by the wrapper that LMCache puts around this."""
        chunks = tuple(memory_objs)
        transfer = self._puts.submit(put_chunks, self._store, self._keys(keys), chunks)
        for chunk in chunks:
            chunk.ref_count_up()
        transfer.add_done_callback(lambda _: release(chunks))
        await asyncio.wrap_future(transfer)

    def remove_sync(self, key: CacheEngineKey) -> bool:
        return self._store.delete(self._keys([key]))[0]

    async def list(self) -> builtins.list[str]:
        keys = await asyncio.wrap_future(self._lookups.submit(self._store.keys, self._prefix))
        return [key.removeprefix(self._prefix) for key in keys]

    async def close(self) -> None:
        await asyncio.to_thread(self._close)

    def _close(self) -> None:
        # LMCache frees its memory before it closes this, so what is queued must not start.
        for threads in (self._lookups, self._gets, self._puts):
            threads.shutdown(wait=False, cancel_futures=True)
        self._store.close()
        if self._registration is not None:
            self._registration.close()

    def _keys(self, keys: Sequence[CacheEngineKey]) -> builtins.list[str]:
        return [f"{self._prefix}{key.to_string()}" for key in keys]

    async def _get(
        self, keys: Sequence[CacheEngineKey], *, leading_only: bool
    ) -> builtins.list[MemoryObj | None]:
        transfer = self._gets.submit(
            get_chunks, self._store, self._allocator, self._keys(keys), leading_only=leading_only
        )
        try:
            return await asyncio.wrap_future(transfer)
        except asyncio.CancelledError:
            transfer.add_done_callback(_release_unclaimed)
            raise


def _release_unclaimed(transfer: Future[list[MemoryObj | None]]) -> None:
    if not transfer.cancelled():
        release(transfer.result())
