"""What `Store.status` gives. Counts of events are since the leader began."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SegmentStatus:
    id: int
    tier: Literal["dram", "ssd", "exposed"]
    size: int
    used: int


@dataclass(frozen=True)
class PathProblem:
    path: Literal["clients", "providers", "master", "disk", "backing", "queue"]
    cause: str
    remedy: str


@dataclass(frozen=True)
class ProviderStatus:
    name: str
    host: str
    zone: str
    state: Literal["alive", "quiet", "lost", "draining", "drained"]
    segments: list[SegmentStatus]
    problems: list[PathProblem]
    """Its paths that are broken or very slow, though it renews its lease."""


@dataclass(frozen=True)
class CacheStatus:
    dram_hits: int
    ssd_hits: int
    backing_hits: int
    misses: int
    evictions: int
    demotions: int
    promotions: int
    expirations: int


@dataclass(frozen=True)
class Quarantine:
    member_id: int
    segment_id: int
    bytes: int
    writer_address: str
    """Set for a direct NVMe-oF writer."""


@dataclass(frozen=True)
class MemberTransports:
    member_id: int
    host: str
    provider: str
    """Empty for a client."""
    bytes_by_transport: dict[str, int]
    fallbacks: list[str]
    """What is taking a slower way than it should, and why."""


@dataclass(frozen=True)
class ClusterStatus:
    leader: str
    objects: int
    under_replicated: int
    dirty: int
    flushes_failing: int
    """Dirty keys whose last flush failed. `flush_error` is why the latest did."""
    flush_error: str
    clients: int
    quarantined_bytes: int
    """Space of abandoned writes that waits for the writer to be cut off."""
    quarantine: list[Quarantine]
    """Whom it waits for, largest first."""
    copied_bytes: int
    scrubbed_bytes: int
    bad_blocks: int
    cache: CacheStatus
    providers: list[ProviderStatus]
    transports: list[MemberTransports]
    """Up to 100 of the members that have moved bytes or fallen back, as of their last renewal."""
