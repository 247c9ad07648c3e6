"""A back end's options, checked once at start: later, a mistake would only look like misses."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torte
from torte.limits import MAX_TIMEOUT_MS

MAX_REPLICAS = 16
MAX_NAMESPACE_CHARACTERS = 64
# Far below the client's default, because a request may be waiting and can always recompute.
TIMEOUT_MS = 5_000
LOOKUP_TIMEOUT_MS = 1_000

_Rule = tuple[Callable[[Any], bool], str]


def _whole(least: int, most: int) -> _Rule:
    return (
        lambda value: type(value) is int and least <= value <= most,
        f"a whole number from {least} to {most}",
    )


_PUT_RULES: dict[str, _Rule] = {
    "dram_replicas": _whole(0, MAX_REPLICAS),
    "nvmeof_replicas": _whole(0, MAX_REPLICAS),
    "flush": (lambda value: value in ("none", "lazy", "eager"), "'none', 'lazy' or 'eager'"),
    "ttl_ms": _whole(1, 2**53 - 1),
    "evictable": (lambda value: isinstance(value, bool), "true or false"),
}
_RULES: dict[str, _Rule] = {
    **_PUT_RULES,
    "timeout_ms": _whole(1, MAX_TIMEOUT_MS),
    "lookup_timeout_ms": _whole(1, MAX_TIMEOUT_MS),
    "namespace": (
        lambda value: isinstance(value, str) and 0 < len(value) <= MAX_NAMESPACE_CHARACTERS,
        f"a string of 1 to {MAX_NAMESPACE_CHARACTERS} characters",
    ),
}


@dataclass(frozen=True)
class Settings:
    # It may hold a token or a key.
    connect: Mapping[str, Any] = field(repr=False)
    put: Mapping[str, Any]
    namespace: str
    lookup_timeout_ms: int


def parse_settings(options: Mapping[str, Any]) -> Settings:
    """A null stands for the default. `torte.connect` checks the values of its own options."""
    connect_names = inspect.signature(torte.connect).parameters.keys()
    known = sorted({*connect_names, *_RULES})
    for name in options:
        if name not in known:
            raise invalid(f"there is no option {name!r}: the options are {', '.join(known)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name, (holds, expected) in _RULES.items():
        if name in given and not holds(given[name]):
            raise invalid(f"{name} must be {expected}, not {given[name]!r}")

    put = {name: given[name] for name in _PUT_RULES if name in given}
    copies = put.get("dram_replicas", 1) + put.get("nvmeof_replicas", 0)
    if copies == 0 and put.get("flush", "none") == "none":
        raise invalid("with no replicas nothing would be kept: set a replica count, or flush")
    return Settings(
        connect={"timeout_ms": TIMEOUT_MS} | {n: given[n] for n in connect_names if n in given},
        put=put,
        namespace=given.get("namespace", "default"),
        lookup_timeout_ms=given.get("lookup_timeout_ms", LOOKUP_TIMEOUT_MS),
    )


def invalid(problem: str) -> torte.TorteError:
    return torte.TorteError("INVALID", f"Torte's back end cannot start: {problem}")
