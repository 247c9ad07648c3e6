"""Checks the options that callers pass, and gives them as the fields of a native request.

Callers may not be using a type checker, so nothing is taken on trust.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from operator import index
from typing import SupportsIndex, TypedDict

from . import _native
from .errors import invalid
from .limits import MAX_TIMEOUT_MS
from .values import FlushMode

MAX_U32 = 2**32 - 1
# The Master counts in JavaScript's numbers.
_MAX_COUNT = 2**53 - 1

_FLUSH_MODES = {
    "none": _native.FLUSH_NONE,
    "lazy": _native.FLUSH_LAZY,
    "eager": _native.FLUSH_EAGER,
}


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


class ReaderOptions(Options, total=False):
    min_version: int
    allow_stale: bool


class WriterOptions(PutOptions, total=False):
    expected_bytes: int | None
    """The object's length, so that a cache evicts nothing for one that cannot fit."""


def check_count(name: str, value: object, most: int = _MAX_COUNT) -> int:
    if type(value) is int or (isinstance(value, SupportsIndex) and not isinstance(value, bool)):
        count = index(value)
        if 0 <= count <= most:
            return count
    raise invalid(f"{name} must be a whole number from 0 to {most}, not {value!r}")


def check_duration(name: str, value: object) -> float:
    if (number := _number(value)) > 0:
        return min(number, MAX_TIMEOUT_MS)
    raise invalid(f"{name} must be a number of milliseconds above 0, not {value!r}")


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    raise invalid(f"{name} must be True or False, not {value!r}")


def _check_flush(name: str, value: object) -> int:
    if isinstance(value, str) and value in _FLUSH_MODES:
        return _FLUSH_MODES[value]
    raise invalid(f"{name} must be 'eager', 'lazy' or 'none', not {value!r}")


def _check_ttl(name: str, value: object) -> int:
    if 0 < (number := _number(value)) <= _MAX_COUNT:
        return math.ceil(number)
    raise invalid(
        f"{name} must be a finite number of milliseconds above 0, not {value!r}: "
        "leave it out for a key that never expires"
    )


def _number(value: object) -> float:
    """NaN for what is not one."""
    if type(value) is int or type(value) is float:
        return value
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "timeout_ms": check_duration,
    "if_version": check_count,
    "dram_replicas": partial(check_count, most=MAX_U32),
    "nvmeof_replicas": partial(check_count, most=MAX_U32),
    "flush": _check_flush,
    "ttl_ms": _check_ttl,
    "evictable": check_flag,
    "offset": check_count,
    "min_version": check_count,
    "allow_stale": check_flag,
    "length": check_count,
}
_NEVER_NONE = frozenset(("evictable", "offset", "min_version", "allow_stale"))

_KNOWN = {
    _native.PUT: PutOptions.__optional_keys__,
    _native.STREAM_WRITE: PutOptions.__optional_keys__,
    _native.STREAM_COMMIT: PutOptions.__optional_keys__,
    _native.GET: GetIntoOptions.__optional_keys__,
    _native.STREAM_OPEN: GetIntoOptions.__optional_keys__,
    _native.STREAM_READ: GetIntoOptions.__optional_keys__,
    _native.FETCH: GetOptions.__optional_keys__,
    _native.DELETE: ConditionOptions.__optional_keys__,
    _native.REPLICATE: ReplicateOptions.__optional_keys__,
    _native.SYNC: frozenset(("timeout_ms", "flush")),
}


def check_names(options: Mapping[str, object], known: frozenset[str]) -> None:
    for name in options:
        if name not in known:
            choices = ", ".join(sorted(known))
            raise invalid(f"there is no option {name!r} here: choose from {choices}")


def fields_of(operation: int, options: Mapping[str, object]) -> dict[str, object]:
    known = _KNOWN.get(operation, Options.__optional_keys__)
    fields = {}
    for name, value in options.items():
        if name not in known:
            check_names(options, known)
        if value is not None or name in _NEVER_NONE:
            fields[name] = _CHECKS[name](name, value)
    return fields


def sync_options(flush: object, timeout_ms: object) -> dict[str, object]:
    return {"flush": "eager" if check_flag("flush", flush) else None, "timeout_ms": timeout_ms}
