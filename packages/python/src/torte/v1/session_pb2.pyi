from torte.v1 import backing_pb2 as _backing_pb2
from torte.v1 import transfer_pb2 as _transfer_pb2
from torte.v1 import types_pb2 as _types_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class KeepWish(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    KEEP_WISH_UNSPECIFIED: _ClassVar[KeepWish]
    KEEP_WISH_IF_REREAD: _ClassVar[KeepWish]
    KEEP_WISH_ALWAYS: _ClassVar[KeepWish]

class BufStatus(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    BUF_STATUS_UNSPECIFIED: _ClassVar[BufStatus]
    BUF_STATUS_INIT: _ClassVar[BufStatus]
    BUF_STATUS_PARTIAL: _ClassVar[BufStatus]
    BUF_STATUS_COMPLETE: _ClassVar[BufStatus]
KEEP_WISH_UNSPECIFIED: KeepWish
KEEP_WISH_IF_REREAD: KeepWish
KEEP_WISH_ALWAYS: KeepWish
BUF_STATUS_UNSPECIFIED: BufStatus
BUF_STATUS_INIT: BufStatus
BUF_STATUS_PARTIAL: BufStatus
BUF_STATUS_COMPLETE: BufStatus

class SessionRequest(_message.Message):
    __slots__ = ("hello", "releases", "settled_below", "operations", "renewal", "serving", "leave", "transports", "rereads", "activity", "token", "paths")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    RELEASES_FIELD_NUMBER: _ClassVar[int]
    SETTLED_BELOW_FIELD_NUMBER: _ClassVar[int]
    OPERATIONS_FIELD_NUMBER: _ClassVar[int]
    RENEWAL_FIELD_NUMBER: _ClassVar[int]
    SERVING_FIELD_NUMBER: _ClassVar[int]
    LEAVE_FIELD_NUMBER: _ClassVar[int]
    TRANSPORTS_FIELD_NUMBER: _ClassVar[int]
    REREADS_FIELD_NUMBER: _ClassVar[int]
    ACTIVITY_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    releases: _containers.RepeatedScalarFieldContainer[int]
    settled_below: int
    operations: _containers.RepeatedCompositeFieldContainer[Operation]
    renewal: int
    serving: _containers.RepeatedScalarFieldContainer[int]
    leave: bool
    transports: _types_pb2.TransportReport
    rereads: _containers.RepeatedScalarFieldContainer[int]
    activity: ActivityReport
    token: str
    paths: _types_pb2.PathReport
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., releases: _Optional[_Iterable[int]] = ..., settled_below: _Optional[int] = ..., operations: _Optional[_Iterable[_Union[Operation, _Mapping]]] = ..., renewal: _Optional[int] = ..., serving: _Optional[_Iterable[int]] = ..., leave: bool = ..., transports: _Optional[_Union[_types_pb2.TransportReport, _Mapping]] = ..., rereads: _Optional[_Iterable[int]] = ..., activity: _Optional[_Union[ActivityReport, _Mapping]] = ..., token: _Optional[str] = ..., paths: _Optional[_Union[_types_pb2.PathReport, _Mapping]] = ...) -> None: ...

class ActivityReport(_message.Message):
    __slots__ = ("operations", "bytes_by_transport")
    class BytesByTransportEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    OPERATIONS_FIELD_NUMBER: _ClassVar[int]
    BYTES_BY_TRANSPORT_FIELD_NUMBER: _ClassVar[int]
    operations: _containers.RepeatedCompositeFieldContainer[OperationReport]
    bytes_by_transport: _containers.ScalarMap[str, int]
    def __init__(self, operations: _Optional[_Iterable[_Union[OperationReport, _Mapping]]] = ..., bytes_by_transport: _Optional[_Mapping[str, int]] = ...) -> None: ...

class OperationReport(_message.Message):
    __slots__ = ("operation", "outcomes", "latency", "total_us", "bytes")
    OPERATION_FIELD_NUMBER: _ClassVar[int]
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    LATENCY_FIELD_NUMBER: _ClassVar[int]
    TOTAL_US_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    operation: str
    outcomes: _containers.RepeatedScalarFieldContainer[int]
    latency: _containers.RepeatedScalarFieldContainer[int]
    total_us: int
    bytes: int
    def __init__(self, operation: _Optional[str] = ..., outcomes: _Optional[_Iterable[int]] = ..., latency: _Optional[_Iterable[int]] = ..., total_us: _Optional[int] = ..., bytes: _Optional[int] = ...) -> None: ...

class SessionResponse(_message.Message):
    __slots__ = ("welcome", "announcement", "results", "renewal", "revoked", "paths")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    ANNOUNCEMENT_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    RENEWAL_FIELD_NUMBER: _ClassVar[int]
    REVOKED_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    announcement: _types_pb2.Announcement
    results: _containers.RepeatedCompositeFieldContainer[Result]
    renewal: int
    revoked: _containers.RepeatedScalarFieldContainer[int]
    paths: _types_pb2.PathProblems
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., announcement: _Optional[_Union[_types_pb2.Announcement, _Mapping]] = ..., results: _Optional[_Iterable[_Union[Result, _Mapping]]] = ..., renewal: _Optional[int] = ..., revoked: _Optional[_Iterable[int]] = ..., paths: _Optional[_Union[_types_pb2.PathProblems, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("min_version", "max_version", "host", "zone", "attempt", "resume", "pins", "allocations", "provider", "segment_uids")
    MIN_VERSION_FIELD_NUMBER: _ClassVar[int]
    MAX_VERSION_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    RESUME_FIELD_NUMBER: _ClassVar[int]
    PINS_FIELD_NUMBER: _ClassVar[int]
    ALLOCATIONS_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_UIDS_FIELD_NUMBER: _ClassVar[int]
    min_version: int
    max_version: int
    host: str
    zone: str
    attempt: int
    resume: _types_pb2.Lease
    pins: _containers.RepeatedCompositeFieldContainer[HeldPin]
    allocations: _containers.RepeatedScalarFieldContainer[int]
    provider: _types_pb2.ProviderInfo
    segment_uids: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, min_version: _Optional[int] = ..., max_version: _Optional[int] = ..., host: _Optional[str] = ..., zone: _Optional[str] = ..., attempt: _Optional[int] = ..., resume: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ..., pins: _Optional[_Iterable[_Union[HeldPin, _Mapping]]] = ..., allocations: _Optional[_Iterable[int]] = ..., provider: _Optional[_Union[_types_pb2.ProviderInfo, _Mapping]] = ..., segment_uids: _Optional[_Iterable[bytes]] = ...) -> None: ...

class HeldPin(_message.Message):
    __slots__ = ("lookup_id", "version")
    LOOKUP_ID_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    lookup_id: int
    version: int
    def __init__(self, lookup_id: _Optional[int] = ..., version: _Optional[int] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("version", "lease", "lease_ms", "leader", "backing_url", "redis_url", "backing_identity")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    LEASE_MS_FIELD_NUMBER: _ClassVar[int]
    LEADER_FIELD_NUMBER: _ClassVar[int]
    BACKING_URL_FIELD_NUMBER: _ClassVar[int]
    REDIS_URL_FIELD_NUMBER: _ClassVar[int]
    BACKING_IDENTITY_FIELD_NUMBER: _ClassVar[int]
    version: int
    lease: _types_pb2.Lease
    lease_ms: int
    leader: str
    backing_url: str
    redis_url: str
    backing_identity: str
    def __init__(self, version: _Optional[int] = ..., lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ..., lease_ms: _Optional[int] = ..., leader: _Optional[str] = ..., backing_url: _Optional[str] = ..., redis_url: _Optional[str] = ..., backing_identity: _Optional[str] = ...) -> None: ...

class Operation(_message.Message):
    __slots__ = ("id", "lookup", "allocate", "commit", "abort", "delete", "exists", "stat", "replicate", "report", "check_transfers", "sync", "await_flush", "begin_flush", "prepare_flush", "end_flush")
    ID_FIELD_NUMBER: _ClassVar[int]
    LOOKUP_FIELD_NUMBER: _ClassVar[int]
    ALLOCATE_FIELD_NUMBER: _ClassVar[int]
    COMMIT_FIELD_NUMBER: _ClassVar[int]
    ABORT_FIELD_NUMBER: _ClassVar[int]
    DELETE_FIELD_NUMBER: _ClassVar[int]
    EXISTS_FIELD_NUMBER: _ClassVar[int]
    STAT_FIELD_NUMBER: _ClassVar[int]
    REPLICATE_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    CHECK_TRANSFERS_FIELD_NUMBER: _ClassVar[int]
    SYNC_FIELD_NUMBER: _ClassVar[int]
    AWAIT_FLUSH_FIELD_NUMBER: _ClassVar[int]
    BEGIN_FLUSH_FIELD_NUMBER: _ClassVar[int]
    PREPARE_FLUSH_FIELD_NUMBER: _ClassVar[int]
    END_FLUSH_FIELD_NUMBER: _ClassVar[int]
    id: int
    lookup: Lookup
    allocate: Allocate
    commit: Commit
    abort: Abort
    delete: Delete
    exists: Exists
    stat: Stat
    replicate: Replicate
    report: Report
    check_transfers: CheckTransfers
    sync: Sync
    await_flush: AwaitFlush
    begin_flush: _backing_pb2.BeginFlush
    prepare_flush: _backing_pb2.PrepareFlush
    end_flush: _backing_pb2.EndFlush
    def __init__(self, id: _Optional[int] = ..., lookup: _Optional[_Union[Lookup, _Mapping]] = ..., allocate: _Optional[_Union[Allocate, _Mapping]] = ..., commit: _Optional[_Union[Commit, _Mapping]] = ..., abort: _Optional[_Union[Abort, _Mapping]] = ..., delete: _Optional[_Union[Delete, _Mapping]] = ..., exists: _Optional[_Union[Exists, _Mapping]] = ..., stat: _Optional[_Union[Stat, _Mapping]] = ..., replicate: _Optional[_Union[Replicate, _Mapping]] = ..., report: _Optional[_Union[Report, _Mapping]] = ..., check_transfers: _Optional[_Union[CheckTransfers, _Mapping]] = ..., sync: _Optional[_Union[Sync, _Mapping]] = ..., await_flush: _Optional[_Union[AwaitFlush, _Mapping]] = ..., begin_flush: _Optional[_Union[_backing_pb2.BeginFlush, _Mapping]] = ..., prepare_flush: _Optional[_Union[_backing_pb2.PrepareFlush, _Mapping]] = ..., end_flush: _Optional[_Union[_backing_pb2.EndFlush, _Mapping]] = ...) -> None: ...

class Lookup(_message.Message):
    __slots__ = ("key", "offset", "length", "min_version", "allow_stale", "keep")
    KEY_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    MIN_VERSION_FIELD_NUMBER: _ClassVar[int]
    ALLOW_STALE_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    offset: int
    length: int
    min_version: int
    allow_stale: bool
    keep: KeepWish
    def __init__(self, key: _Optional[bytes] = ..., offset: _Optional[int] = ..., length: _Optional[int] = ..., min_version: _Optional[int] = ..., allow_stale: bool = ..., keep: _Optional[_Union[KeepWish, str]] = ...) -> None: ...

class Allocate(_message.Message):
    __slots__ = ("offset", "length", "config", "follows", "avoid", "object_bytes", "ahead")
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    FOLLOWS_FIELD_NUMBER: _ClassVar[int]
    AVOID_FIELD_NUMBER: _ClassVar[int]
    OBJECT_BYTES_FIELD_NUMBER: _ClassVar[int]
    AHEAD_FIELD_NUMBER: _ClassVar[int]
    offset: int
    length: int
    config: _types_pb2.ReplicateConfig
    follows: int
    avoid: _containers.RepeatedScalarFieldContainer[int]
    object_bytes: int
    ahead: bool
    def __init__(self, offset: _Optional[int] = ..., length: _Optional[int] = ..., config: _Optional[_Union[_types_pb2.ReplicateConfig, _Mapping]] = ..., follows: _Optional[int] = ..., avoid: _Optional[_Iterable[int]] = ..., object_bytes: _Optional[int] = ..., ahead: bool = ...) -> None: ...

class Commit(_message.Message):
    __slots__ = ("key", "allocations", "config", "checksums", "if_version", "repeatable", "ttl_ms", "unevictable")
    KEY_FIELD_NUMBER: _ClassVar[int]
    ALLOCATIONS_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    IF_VERSION_FIELD_NUMBER: _ClassVar[int]
    REPEATABLE_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    UNEVICTABLE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    allocations: _containers.RepeatedScalarFieldContainer[int]
    config: _types_pb2.ReplicateConfig
    checksums: bytes
    if_version: int
    repeatable: bool
    ttl_ms: int
    unevictable: bool
    def __init__(self, key: _Optional[bytes] = ..., allocations: _Optional[_Iterable[int]] = ..., config: _Optional[_Union[_types_pb2.ReplicateConfig, _Mapping]] = ..., checksums: _Optional[bytes] = ..., if_version: _Optional[int] = ..., repeatable: bool = ..., ttl_ms: _Optional[int] = ..., unevictable: bool = ...) -> None: ...

class Abort(_message.Message):
    __slots__ = ("allocation", "connections", "failed_segments")
    ALLOCATION_FIELD_NUMBER: _ClassVar[int]
    CONNECTIONS_FIELD_NUMBER: _ClassVar[int]
    FAILED_SEGMENTS_FIELD_NUMBER: _ClassVar[int]
    allocation: int
    connections: _containers.RepeatedCompositeFieldContainer[_types_pb2.OpenConnection]
    failed_segments: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, allocation: _Optional[int] = ..., connections: _Optional[_Iterable[_Union[_types_pb2.OpenConnection, _Mapping]]] = ..., failed_segments: _Optional[_Iterable[int]] = ...) -> None: ...

class Delete(_message.Message):
    __slots__ = ("key", "if_version")
    KEY_FIELD_NUMBER: _ClassVar[int]
    IF_VERSION_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    if_version: int
    def __init__(self, key: _Optional[bytes] = ..., if_version: _Optional[int] = ...) -> None: ...

class Exists(_message.Message):
    __slots__ = ("keys", "plan_for")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    PLAN_FOR_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    plan_for: bytes
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., plan_for: _Optional[bytes] = ...) -> None: ...

class Stat(_message.Message):
    __slots__ = ("key", "blocks")
    KEY_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    blocks: bool
    def __init__(self, key: _Optional[bytes] = ..., blocks: bool = ...) -> None: ...

class Replicate(_message.Message):
    __slots__ = ("key", "dram_replicas", "nvmeof_replicas", "flush", "if_version")
    KEY_FIELD_NUMBER: _ClassVar[int]
    DRAM_REPLICAS_FIELD_NUMBER: _ClassVar[int]
    NVMEOF_REPLICAS_FIELD_NUMBER: _ClassVar[int]
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    IF_VERSION_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    dram_replicas: int
    nvmeof_replicas: int
    flush: _types_pb2.FlushMode
    if_version: int
    def __init__(self, key: _Optional[bytes] = ..., dram_replicas: _Optional[int] = ..., nvmeof_replicas: _Optional[int] = ..., flush: _Optional[_Union[_types_pb2.FlushMode, str]] = ..., if_version: _Optional[int] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("key", "version", "damage")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    DAMAGE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    version: int
    damage: _containers.RepeatedCompositeFieldContainer[_transfer_pb2.Damage]
    def __init__(self, key: _Optional[bytes] = ..., version: _Optional[int] = ..., damage: _Optional[_Iterable[_Union[_transfer_pb2.Damage, _Mapping]]] = ...) -> None: ...

class CheckTransfers(_message.Message):
    __slots__ = ("requests",)
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[_transfer_pb2.TransferRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[_transfer_pb2.TransferRequest, _Mapping]]] = ...) -> None: ...

class Sync(_message.Message):
    __slots__ = ("flush",)
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    flush: bool
    def __init__(self, flush: bool = ...) -> None: ...

class AwaitFlush(_message.Message):
    __slots__ = ("key", "version", "urgent")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    URGENT_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    version: int
    urgent: bool
    def __init__(self, key: _Optional[bytes] = ..., version: _Optional[int] = ..., urgent: bool = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("id", "failure", "version", "size", "plan", "checksums", "found", "object", "partial", "transfers", "pin", "window_end", "flush", "unflushed", "should_cache", "kept", "backed", "evicts", "plans")
    ID_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    FOUND_FIELD_NUMBER: _ClassVar[int]
    OBJECT_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    TRANSFERS_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    WINDOW_END_FIELD_NUMBER: _ClassVar[int]
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    UNFLUSHED_FIELD_NUMBER: _ClassVar[int]
    SHOULD_CACHE_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    BACKED_FIELD_NUMBER: _ClassVar[int]
    EVICTS_FIELD_NUMBER: _ClassVar[int]
    PLANS_FIELD_NUMBER: _ClassVar[int]
    id: int
    failure: _types_pb2.Failure
    version: int
    size: int
    plan: bytes
    checksums: bytes
    found: bytes
    object: ObjectInfo
    partial: bool
    transfers: _transfer_pb2.BatchStatus
    pin: int
    window_end: int
    flush: _backing_pb2.FlushAttempt
    unflushed: int
    should_cache: bool
    kept: bool
    backed: bool
    evicts: bool
    plans: _containers.RepeatedCompositeFieldContainer[KeptPlan]
    def __init__(self, id: _Optional[int] = ..., failure: _Optional[_Union[_types_pb2.Failure, _Mapping]] = ..., version: _Optional[int] = ..., size: _Optional[int] = ..., plan: _Optional[bytes] = ..., checksums: _Optional[bytes] = ..., found: _Optional[bytes] = ..., object: _Optional[_Union[ObjectInfo, _Mapping]] = ..., partial: bool = ..., transfers: _Optional[_Union[_transfer_pb2.BatchStatus, _Mapping]] = ..., pin: _Optional[int] = ..., window_end: _Optional[int] = ..., flush: _Optional[_Union[_backing_pb2.FlushAttempt, _Mapping]] = ..., unflushed: _Optional[int] = ..., should_cache: bool = ..., kept: bool = ..., backed: bool = ..., evicts: bool = ..., plans: _Optional[_Iterable[_Union[KeptPlan, _Mapping]]] = ...) -> None: ...

class KeptPlan(_message.Message):
    __slots__ = ("key_index", "version", "size", "plan", "checksums", "backed")
    KEY_INDEX_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    BACKED_FIELD_NUMBER: _ClassVar[int]
    key_index: int
    version: int
    size: int
    plan: bytes
    checksums: bytes
    backed: bool
    def __init__(self, key_index: _Optional[int] = ..., version: _Optional[int] = ..., size: _Optional[int] = ..., plan: _Optional[bytes] = ..., checksums: _Optional[bytes] = ..., backed: bool = ...) -> None: ...

class ObjectInfo(_message.Message):
    __slots__ = ("version", "size", "config", "dram_replicated", "nvmeof_replicated", "providers", "blocks", "flushed_version", "expires_at_ms", "unevictable")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    DRAM_REPLICATED_FIELD_NUMBER: _ClassVar[int]
    NVMEOF_REPLICATED_FIELD_NUMBER: _ClassVar[int]
    PROVIDERS_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    FLUSHED_VERSION_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    UNEVICTABLE_FIELD_NUMBER: _ClassVar[int]
    version: int
    size: int
    config: _types_pb2.ReplicateConfig
    dram_replicated: int
    nvmeof_replicated: int
    providers: _containers.RepeatedScalarFieldContainer[str]
    blocks: _containers.RepeatedCompositeFieldContainer[ShardCopy]
    flushed_version: int
    expires_at_ms: int
    unevictable: bool
    def __init__(self, version: _Optional[int] = ..., size: _Optional[int] = ..., config: _Optional[_Union[_types_pb2.ReplicateConfig, _Mapping]] = ..., dram_replicated: _Optional[int] = ..., nvmeof_replicated: _Optional[int] = ..., providers: _Optional[_Iterable[str]] = ..., blocks: _Optional[_Iterable[_Union[ShardCopy, _Mapping]]] = ..., flushed_version: _Optional[int] = ..., expires_at_ms: _Optional[int] = ..., unevictable: bool = ...) -> None: ...

class ShardCopy(_message.Message):
    __slots__ = ("tier", "offset", "length", "provider", "handle")
    TIER_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    HANDLE_FIELD_NUMBER: _ClassVar[int]
    tier: _types_pb2.Tier
    offset: int
    length: int
    provider: str
    handle: BufHandle
    def __init__(self, tier: _Optional[_Union[_types_pb2.Tier, str]] = ..., offset: _Optional[int] = ..., length: _Optional[int] = ..., provider: _Optional[str] = ..., handle: _Optional[_Union[BufHandle, _Mapping]] = ...) -> None: ...

class BufHandle(_message.Message):
    __slots__ = ("segment_id", "offset", "size", "status")
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    segment_id: int
    offset: int
    size: int
    status: BufStatus
    def __init__(self, segment_id: _Optional[int] = ..., offset: _Optional[int] = ..., size: _Optional[int] = ..., status: _Optional[_Union[BufStatus, str]] = ...) -> None: ...
