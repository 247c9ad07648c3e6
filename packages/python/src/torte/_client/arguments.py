"""Checks what callers pass. They may not be using a type checker, so nothing is taken on trust."""

import math
from numbers import Real
from operator import index
from typing import SupportsIndex, TypedDict

from ..errors import invalid
from ..limits import MAX_TIMEOUT_MS
from ..v1 import types_pb2
from ..v1.session_pb2 import Commit, Replicate
from ..values import FlushMode

FLUSH_MODES: dict[FlushMode, types_pb2.FlushMode] = {
    "none": types_pb2.FLUSH_MODE_UNSPECIFIED,
    "lazy": types_pb2.FLUSH_MODE_LAZY,
    "eager": types_pb2.FLUSH_MODE_EAGER,
}

MAX_U32 = 2**32 - 1
# The Master counts in JavaScript's numbers.
_MAX_COUNT = 2**53 - 1


class Options(TypedDict, total=False):
    timeout_ms: float | None


class ConditionOptions(Options, total=False):
    if_version: int | None
    """Only if the key is at this version. 0 means only if it is absent."""


class ReplicateOptions(ConditionOptions, total=False):
    dram_replicas: int | None
    nvmeof_replicas: int | None
    flush: FlushMode | None


class PutOptions(ReplicateOptions, total=False):
    ttl_ms: float | None
    evictable: bool


class GetIntoOptions(Options, total=False):
    offset: int
    min_version: int
    allow_stale: bool


class GetOptions(GetIntoOptions, total=False):
    length: int | None


def check_names(options: Options, known: frozenset[str]) -> None:
    for name in options.keys() - known:
        raise invalid(f"there is no option {name!r} here: choose from {', '.join(sorted(known))}")


def check_count(name: str, value: object, most: int = _MAX_COUNT) -> int:
    if isinstance(value, SupportsIndex) and not isinstance(value, bool):
        count = index(value)
        if 0 <= count <= most:
            return count
    raise invalid(f"{name} must be a whole number from 0 to {most}, not {value!r}")


def optional_count(name: str, value: object, most: int = _MAX_COUNT) -> int | None:
    return None if value is None else check_count(name, value, most)


def check_duration(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0:
        return min(float(value), MAX_TIMEOUT_MS)
    raise invalid(f"{name} must be a number of milliseconds above 0, not {value!r}")


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    raise invalid(f"{name} must be True or False, not {value!r}")


def replicate_request(key: bytes, options: ReplicateOptions) -> Replicate:
    """Has only the fields that are given."""
    flush = options.get("flush")
    if flush is not None and not (isinstance(flush, str) and flush in FLUSH_MODES):
        raise invalid(f"flush must be 'eager', 'lazy' or 'none', not {flush!r}")
    return Replicate(
        key=key,
        dram_replicas=optional_count("dram_replicas", options.get("dram_replicas"), MAX_U32),
        nvmeof_replicas=optional_count("nvmeof_replicas", options.get("nvmeof_replicas"), MAX_U32),
        flush=FLUSH_MODES[flush] if flush else None,
        if_version=optional_count("if_version", options.get("if_version")),
    )


def commit_request(options: PutOptions) -> Commit:
    """Has all but what differs from key to key."""
    given = replicate_request(b"", options)
    return Commit(
        config=types_pb2.ReplicateConfig(
            dram_replicas=given.dram_replicas if given.HasField("dram_replicas") else 1,
            nvmeof_replicas=given.nvmeof_replicas,
            flush=given.flush,
        ),
        if_version=given.if_version if given.HasField("if_version") else None,
        repeatable=True,
        ttl_ms=_check_ttl(options.get("ttl_ms")),
        unevictable=not check_flag("evictable", options.get("evictable", True)),
    )


def _check_ttl(value: object) -> int:
    if value is None:
        return 0
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) <= _MAX_COUNT:
        return math.ceil(float(value))
    raise invalid(
        f"ttl_ms must be a finite number of milliseconds above 0, not {value!r}: "
        "leave it out for a key that never expires"
    )
