"""SGLang's HiCache storage back end, for `--hicache-storage-backend dynamic`.

Making it and registering pools raise for a bad configuration. Nothing else raises: SGLang's storage
threads serve every request, and keep in step with those of the other ranks.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from sglang.srt.mem_cache.hicache_storage import (
    HiCacheStorage,
    HiCacheStorageConfig,
    PoolHitPolicy,
    PoolName,
    PoolTransfer,
    PoolTransferResult,
)
from sglang.srt.runtime_context import get_model

import torte

from .failure_log import logger
from .forgiving_store import ForgivingStore, Item, leading_hits
from .scope import scope_prefix
from .settings import parse_settings
from .sglang_pool import PagedPool, tensor_items

# What SGLang itself reads from the same extra config.
_SGLANG_OPTIONS = (
    "allocator",
    "backend_name",
    "class_name",
    "hicache_storage_pass_prefix_keys",
    "interface_v1",
    "module_path",
    "prefetch_threshold",
    "prefetch_timeout_base",
    "prefetch_timeout_per_ki_token",
    "tp_lcm_size",
)

_Move = Callable[[PagedPool, Sequence[str], torch.Tensor], list[bool]]


def _kv_cache_dtype() -> str | None:
    """Every 8-bit format is uint8 in a host pool, so only the server's setting tells them apart."""
    try:
        return str(get_model().kv_cache_dtype)
    except ValueError:
        return None  # Outside a server there are no settings.


class TorteStorage(HiCacheStorage):  # type: ignore[misc]
    def __init__(
        self, config: HiCacheStorageConfig, factory_arguments: Mapping[str, Any] | None = None
    ) -> None:
        extra = config.extra_config or {}
        settings = parse_settings({k: v for k, v in extra.items() if k not in _SGLANG_OPTIONS})
        self._config = config
        self._namespace = settings.namespace
        self._pools: dict[str, PagedPool] = {}
        self._prefixes: dict[str, str] = {PoolName.KV: self._prefix(PoolName.KV, {})}
        self._store = ForgivingStore(settings)

    def register_mem_pool_host(self, mem_pool_host: Any) -> None:
        super().register_mem_pool_host(mem_pool_host)
        self._register(PoolName.KV, mem_pool_host)

    def register_mem_host_pool_v2(self, host_pool: Any, host_pool_name: str) -> None:
        super().register_mem_host_pool_v2(host_pool, host_pool_name)
        # A group of pools names its anchor again, and not always as KV.
        anchor = self._pools.get(PoolName.KV)
        if anchor is not None and anchor.pool is host_pool:
            self._pools[host_pool_name] = anchor
            self._prefixes[host_pool_name] = self._prefixes[PoolName.KV]
        else:
            self._register(host_pool_name, host_pool)

    def exists(self, key: str) -> bool:
        return self.batch_exists([key]) == 1

    def batch_exists(self, keys: Sequence[str], extra_info: object = None) -> int:
        return leading_hits(self._store.exists(self._keys(PoolName.KV, keys)))

    def get(
        self, key: str, target_location: torch.Tensor | None = None, target_sizes: object = None
    ) -> torch.Tensor | None:
        return self.batch_get([key], None if target_location is None else [target_location])[0]

    def batch_get(
        self,
        keys: Sequence[str],
        target_locations: Sequence[torch.Tensor] | None = None,
        target_sizes: object = None,
    ) -> list[torch.Tensor | None]:
        """Fills the tensors given. Without any, it makes flat pages, or bytes if it has no pool."""
        try:
            names = self._keys(PoolName.KV, keys)
            targets = self._new_targets(names) if target_locations is None else target_locations
            hits = self._store.get(tensor_items(names, targets))
            return [target if hit else None for target, hit in zip(targets, hits, strict=True)]
        except Exception as error:
            self._store.failures.add(error)
            return [None] * len(keys)

    def set(
        self,
        key: str,
        value: torch.Tensor | None = None,
        target_location: torch.Tensor | None = None,
        target_sizes: object = None,
    ) -> bool:
        return self.batch_set([key], [target_location if value is None else value])

    def batch_set(
        self,
        keys: Sequence[str],
        values: Sequence[torch.Tensor] | None = None,
        target_locations: Sequence[torch.Tensor] | None = None,
        target_sizes: object = None,
    ) -> bool:
        try:
            sources = target_locations if values is None else values
            pages = [source.contiguous() for source in sources or ()]
            return all(self._store.put(tensor_items(self._keys(PoolName.KV, keys), pages)))
        except Exception as error:
            self._store.failures.add(error)
            return False

    def batch_get_v1(
        self, keys: Sequence[str], host_indices: torch.Tensor, extra_info: object = None
    ) -> list[bool]:
        return self._move(PagedPool.get, PoolName.KV, keys, host_indices)

    def batch_set_v1(
        self, keys: Sequence[str], host_indices: torch.Tensor, extra_info: object = None
    ) -> list[bool]:
        return self._move(PagedPool.put, PoolName.KV, keys, host_indices)

    def batch_exists_v2(
        self,
        keys: Sequence[str],
        pool_transfers: Sequence[PoolTransfer] | None = None,
        extra_info: object = None,
    ) -> PoolTransferResult:
        """The prefixes that the KV pool and every other pool of a hybrid model can restore."""
        kv_pages = self.batch_exists(keys)
        pages_by_pool = {PoolName.KV: kv_pages} if kv_pages else {}
        usable = {*range(1, kv_pages + 1)}
        for transfer in pool_transfers or ():
            lengths = self._restorable_lengths(transfer, keys[:kv_pages])
            if lengths:
                pages_by_pool[transfer.name] = lengths[-1]
            # SGLang defines this policy as one that never shortens the KV hit.
            if transfer.hit_policy != PoolHitPolicy.BLOCK_GROUPS:
                usable.intersection_update(lengths)
        return PoolTransferResult(max(usable, default=0), pages_by_pool, sorted(usable))

    def batch_get_v2(
        self, transfers: Sequence[PoolTransfer], extra_info: object = None
    ) -> dict[str, list[bool]]:
        return {
            t.name: self._move(PagedPool.get, t.name, t.keys, t.host_indices) for t in transfers
        }

    def batch_set_v2(
        self, transfers: Sequence[PoolTransfer], extra_info: object = None
    ) -> dict[str, list[bool]]:
        return {
            t.name: self._move(PagedPool.put, t.name, t.keys, t.host_indices) for t in transfers
        }

    def clear(self) -> None:
        """Removes what this rank could read, and nothing of other models, ranks or layouts."""
        for prefix in {*self._prefixes.values()}:
            if not self._store.clear(prefix):
                logger.error("Torte: could not clear %r, so its pages may still be read", prefix)

    def close(self) -> None:
        self._store.close()
        for pool in self._pools.values():
            pool.close()

    def _register(self, name: str, host_pool: Any) -> None:
        if name in self._pools:
            self._pools.pop(name).close()
        pool = self._pools[name] = PagedPool(host_pool, self._store)
        geometry = pool.geometry()
        if geometry.get("dtype") == torch.uint8:
            geometry["kv_cache_dtype"] = _kv_cache_dtype()
        self._prefixes[name] = self._prefix(name, geometry)

    def _prefix(self, name: str, geometry: Mapping[str, object]) -> str:
        config = self._config
        # Beside MLA's latent cache, which every rank has whole, states and heads are still split.
        split = name == PoolName.MAMBA or (name != PoolName.KV and "head_num" in geometry)
        shared = config.is_mla_model and not split
        ranks = [
            "mla" if shared else f"tp{config.tp_rank}of{config.tp_size}",
            f"pp{config.pp_rank}of{config.pp_size}",
            f"cp{config.attn_cp_rank}of{config.attn_cp_size}",
            f"dcp{config.dcp_rank}of{config.dcp_size}",
        ]
        model = config.model_name or ""
        parts = (self._namespace, model, "-".join(ranks), str(name))
        return scope_prefix("sglang", *parts, layout=geometry)

    def _keys(self, name: str, keys: Sequence[str]) -> list[str]:
        return [f"{self._prefixes[name]}{key}" for key in keys]

    def _new_targets(self, names: Sequence[str]) -> list[torch.Tensor]:
        if PoolName.KV in self._pools:
            return [self._pools[PoolName.KV].pool.get_dummy_flat_data_page() for _ in names]
        sizes_bytes = self._store.peek([Item(name, bytearray(1), 1) for name in names])
        return [torch.empty(size_bytes or 0, dtype=torch.uint8) for size_bytes in sizes_bytes]

    def _move(
        self, move: _Move, name: str, keys: Sequence[str] | None, indices: torch.Tensor
    ) -> list[bool]:
        if not keys:
            return []
        try:
            if name not in self._pools:
                raise torte.TorteError("INVALID", f"the host pool {name} is not registered")
            return move(self._pools[name], self._keys(name, keys), indices)
        except Exception as error:
            self._store.failures.add(error)
            return [False] * len(keys)

    def _restorable_lengths(self, transfer: PoolTransfer, keys: Sequence[str]) -> list[int]:
        if transfer.name not in self._pools:
            return []
        if transfer.hit_policy == PoolHitPolicy.ALL_PAGES:
            window = len(keys)
        elif transfer.hit_policy == PoolHitPolicy.TRAILING_PAGES:
            window = len(transfer.keys or ()) or 1
        else:
            return []
        lengths = []
        run = 0
        for length, hit in enumerate(self._store.exists(self._keys(transfer.name, keys)), 1):
            run = run + 1 if hit else 0
            if run >= min(window, length):
                lengths.append(length)
        return lengths
