"""Turns the Master's answers, which the native client gives as JSON, into the public types."""

import json
from dataclasses import fields
from typing import Any, TypeVar

from .status import (
    CacheStatus,
    ClusterStatus,
    MemberTransports,
    PathProblem,
    ProviderStatus,
    Quarantine,
    SegmentStatus,
)
from .values import ListEntry, ObjectStat, ReplicateConfig

_Message = dict[str, Any]
_T = TypeVar("_T")


def object_stat(key: str, answer: str | None) -> ObjectStat | None:
    if answer is None:
        return None
    info = json.loads(answer)
    config = info["config"] or {"dram_replicas": 0, "nvmeof_replicas": 0, "flush": "none"}
    flush = config["flush"] if config["flush"] in ("lazy", "eager") else "none"
    return _make(
        ObjectStat,
        info,
        key=key,
        config=_make(ReplicateConfig, config, flush=flush),
        flushed_version=info["flushed_version"] or -1,
        expires_at_ms=info["expires_at_ms"] or None,
        evictable=not info["unevictable"],
    )


def list_page(answer: str) -> tuple[list[ListEntry], str]:
    """With the next page's cursor, which is empty after the last."""
    page = json.loads(answer)
    entries = [
        ListEntry(
            each["key"], each["version"], each["size"], each["use_count"], each["last_access_ms"]
        )
        for each in page["objects"]
    ]
    return entries, page["cursor"]


def cluster_status(answer: str) -> ClusterStatus:
    stats = json.loads(answer)
    cache = stats["cache"] or {field.name: 0 for field in fields(CacheStatus)}
    return _make(
        ClusterStatus,
        stats,
        quarantine=[_make(Quarantine, each) for each in stats["quarantine"]],
        cache=_make(CacheStatus, cache),
        providers=[_provider(each) for each in stats["providers"]],
        transports=[_transports(each) for each in stats["transports"]],
    )


def _provider(stats: _Message) -> ProviderStatus:
    return _make(
        ProviderStatus,
        stats,
        state="quiet" if stats["state"] == "unspecified" else stats["state"],
        segments=[_segment(each) for each in stats["segments"]],
        problems=[_make(PathProblem, each) for each in stats["problems"]],
    )


def _segment(stats: _Message) -> SegmentStatus:
    tier = stats["tier"] if stats["tier"] in ("ssd", "exposed") else "dram"
    return _make(
        SegmentStatus, stats, tier=tier, size=stats["size_bytes"], used=stats["used_bytes"]
    )


def _transports(member: _Message) -> MemberTransports:
    report = member["report"] or {"bytes_by_transport": [], "fallbacks": []}
    moved = {entry["key"]: entry["value"] for entry in report["bytes_by_transport"]}
    return _make(MemberTransports, member, bytes_by_transport=moved, fallbacks=report["fallbacks"])


def _make(kind: type[_T], message: _Message, **own: object) -> _T:
    """A dataclass whose fields are the message's of the same names, but for its `own`."""
    given = message | own
    return kind(**{name: given[name] for name in kind.__annotations__})
