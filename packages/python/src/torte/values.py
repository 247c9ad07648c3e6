"""The public types of operations' arguments and results."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .errors import TorteError

FlushMode = Literal["none", "lazy", "eager"]
TaskKind = Literal["put", "get", "replicate", "delete", "batch_transfer"]
TaskState = Literal["WAITING", "PENDING", "INVALID", "CANCELED", "COMPLETE", "TIMEOUT", "FAILED"]


class Read(NamedTuple):
    version: int
    size: int
    """Of the whole object."""
    bytes_read: int


class ListEntry(NamedTuple):
    key: str
    version: int
    size: int
    use_count: int
    last_access_ms: int


@dataclass(frozen=True)
class ReplicateConfig:
    dram_replicas: int
    nvmeof_replicas: int
    flush: FlushMode


@dataclass(frozen=True)
class ObjectStat:
    key: str
    version: int
    size: int
    config: ReplicateConfig
    dram_replicated: int
    nvmeof_replicated: int
    flushed_version: int
    """The version known to be in the backing store, or -1."""
    providers: list[str]
    expires_at_ms: int | None
    evictable: bool


class TransferRequest(NamedTuple):
    """Moves one buffer from (READ) or to (WRITE) memory that an application has exposed."""

    opcode: Literal["READ", "WRITE"]
    buffer: object
    segment_id: int
    offset: int


@dataclass
class RequestStatus:
    state: TaskState = "WAITING"
    bytes: int = 0
    error: TorteError | None = None


@dataclass
class TaskStatus:
    id: int
    kind: TaskKind
    key: str
    state: TaskState = "WAITING"
    error: TorteError | None = None
    version: int = -1
    # A get's.
    size: int = 0
    bytes_read: int = 0
    should_cache: bool = False
    # A put's or a replicate's. A lazy one's `flushed` turns true after it is COMPLETE.
    dram_replicated: int = 0
    nvmeof_replicated: int = 0
    flushed: bool = False
    # A delete's.
    existed: bool = False
    # A batch transfer's.
    requests: list[RequestStatus] | None = None
