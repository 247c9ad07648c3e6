from torte.v1 import session_pb2 as _session_pb2
from torte.v1 import transfer_pb2 as _transfer_pb2
from torte.v1 import types_pb2 as _types_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DrainAction(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DRAIN_ACTION_UNSPECIFIED: _ClassVar[DrainAction]
    DRAIN_ACTION_CANCEL: _ClassVar[DrainAction]
    DRAIN_ACTION_ASSESS: _ClassVar[DrainAction]
    DRAIN_ACTION_FORGET: _ClassVar[DrainAction]

class ProviderState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PROVIDER_STATE_UNSPECIFIED: _ClassVar[ProviderState]
    PROVIDER_STATE_ALIVE: _ClassVar[ProviderState]
    PROVIDER_STATE_QUIET: _ClassVar[ProviderState]
    PROVIDER_STATE_LOST: _ClassVar[ProviderState]
    PROVIDER_STATE_DRAINING: _ClassVar[ProviderState]
    PROVIDER_STATE_DRAINED: _ClassVar[ProviderState]
DRAIN_ACTION_UNSPECIFIED: DrainAction
DRAIN_ACTION_CANCEL: DrainAction
DRAIN_ACTION_ASSESS: DrainAction
DRAIN_ACTION_FORGET: DrainAction
PROVIDER_STATE_UNSPECIFIED: ProviderState
PROVIDER_STATE_ALIVE: ProviderState
PROVIDER_STATE_QUIET: ProviderState
PROVIDER_STATE_LOST: ProviderState
PROVIDER_STATE_DRAINING: ProviderState
PROVIDER_STATE_DRAINED: ProviderState

class TakeFlushJobsRequest(_message.Message):
    __slots__ = ("lease", "urgent", "most")
    LEASE_FIELD_NUMBER: _ClassVar[int]
    URGENT_FIELD_NUMBER: _ClassVar[int]
    MOST_FIELD_NUMBER: _ClassVar[int]
    lease: _types_pb2.Lease
    urgent: bool
    most: int
    def __init__(self, lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ..., urgent: bool = ..., most: _Optional[int] = ...) -> None: ...

class TakeFlushJobsResponse(_message.Message):
    __slots__ = ("keys",)
    KEYS_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ...) -> None: ...

class FetchSnapshotRequest(_message.Message):
    __slots__ = ("cluster_id",)
    CLUSTER_ID_FIELD_NUMBER: _ClassVar[int]
    cluster_id: str
    def __init__(self, cluster_id: _Optional[str] = ...) -> None: ...

class FetchSnapshotResponse(_message.Message):
    __slots__ = ("chunk",)
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    chunk: bytes
    def __init__(self, chunk: _Optional[bytes] = ...) -> None: ...

class RegisterSegmentRequest(_message.Message):
    __slots__ = ("lease", "uid", "tier", "size_bytes", "nvmeof", "rdma", "sequence")
    LEASE_FIELD_NUMBER: _ClassVar[int]
    UID_FIELD_NUMBER: _ClassVar[int]
    TIER_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    NVMEOF_FIELD_NUMBER: _ClassVar[int]
    RDMA_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    lease: _types_pb2.Lease
    uid: bytes
    tier: _types_pb2.Tier
    size_bytes: int
    nvmeof: _types_pb2.NvmeofTarget
    rdma: _types_pb2.RdmaAccess
    sequence: int
    def __init__(self, lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ..., uid: _Optional[bytes] = ..., tier: _Optional[_Union[_types_pb2.Tier, str]] = ..., size_bytes: _Optional[int] = ..., nvmeof: _Optional[_Union[_types_pb2.NvmeofTarget, _Mapping]] = ..., rdma: _Optional[_Union[_types_pb2.RdmaAccess, _Mapping]] = ..., sequence: _Optional[int] = ...) -> None: ...

class RegisterSegmentResponse(_message.Message):
    __slots__ = ("segment_id",)
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    segment_id: int
    def __init__(self, segment_id: _Optional[int] = ...) -> None: ...

class UnregisterSegmentRequest(_message.Message):
    __slots__ = ("lease", "segment_id")
    LEASE_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    lease: _types_pb2.Lease
    segment_id: int
    def __init__(self, lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ..., segment_id: _Optional[int] = ...) -> None: ...

class UnregisterSegmentResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetSegmentRequest(_message.Message):
    __slots__ = ("segment_id", "lease")
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    segment_id: int
    lease: _types_pb2.Lease
    def __init__(self, segment_id: _Optional[int] = ..., lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ...) -> None: ...

class GetSegmentResponse(_message.Message):
    __slots__ = ("segment",)
    SEGMENT_FIELD_NUMBER: _ClassVar[int]
    segment: _types_pb2.SegmentDescriptor
    def __init__(self, segment: _Optional[_Union[_types_pb2.SegmentDescriptor, _Mapping]] = ...) -> None: ...

class AsyncBatchTransferRequest(_message.Message):
    __slots__ = ("requests",)
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[_transfer_pb2.TransferRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[_transfer_pb2.TransferRequest, _Mapping]]] = ...) -> None: ...

class AsyncBatchTransferResponse(_message.Message):
    __slots__ = ("task_id",)
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    task_id: int
    def __init__(self, task_id: _Optional[int] = ...) -> None: ...

class QueryTaskRequest(_message.Message):
    __slots__ = ("task_id",)
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    task_id: int
    def __init__(self, task_id: _Optional[int] = ...) -> None: ...

class QueryTaskResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: _transfer_pb2.BatchStatus
    def __init__(self, status: _Optional[_Union[_transfer_pb2.BatchStatus, _Mapping]] = ...) -> None: ...

class DrainRequest(_message.Message):
    __slots__ = ("provider", "segment_ids", "action", "leaving", "lease")
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    provider: str
    segment_ids: _containers.RepeatedScalarFieldContainer[int]
    action: DrainAction
    leaving: bool
    lease: _types_pb2.Lease
    def __init__(self, provider: _Optional[str] = ..., segment_ids: _Optional[_Iterable[int]] = ..., action: _Optional[_Union[DrainAction, str]] = ..., leaving: bool = ..., lease: _Optional[_Union[_types_pb2.Lease, _Mapping]] = ...) -> None: ...

class DrainResponse(_message.Message):
    __slots__ = ("remaining_bytes", "done", "stuck", "lost_objects", "lost_keys")
    REMAINING_BYTES_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    STUCK_FIELD_NUMBER: _ClassVar[int]
    LOST_OBJECTS_FIELD_NUMBER: _ClassVar[int]
    LOST_KEYS_FIELD_NUMBER: _ClassVar[int]
    remaining_bytes: int
    done: bool
    stuck: _types_pb2.Failure
    lost_objects: int
    lost_keys: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, remaining_bytes: _Optional[int] = ..., done: bool = ..., stuck: _Optional[_Union[_types_pb2.Failure, _Mapping]] = ..., lost_objects: _Optional[int] = ..., lost_keys: _Optional[_Iterable[bytes]] = ...) -> None: ...

class SyncRequest(_message.Message):
    __slots__ = ("flush",)
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    flush: bool
    def __init__(self, flush: bool = ...) -> None: ...

class SyncResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListRequest(_message.Message):
    __slots__ = ("prefix", "cursor", "limit")
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    prefix: bytes
    cursor: bytes
    limit: int
    def __init__(self, prefix: _Optional[bytes] = ..., cursor: _Optional[bytes] = ..., limit: _Optional[int] = ...) -> None: ...

class ListResponse(_message.Message):
    __slots__ = ("objects", "cursor")
    OBJECTS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    objects: _containers.RepeatedCompositeFieldContainer[ListedObject]
    cursor: bytes
    def __init__(self, objects: _Optional[_Iterable[_Union[ListedObject, _Mapping]]] = ..., cursor: _Optional[bytes] = ...) -> None: ...

class ListedObject(_message.Message):
    __slots__ = ("key", "version", "size", "use_count", "last_access_ms")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    USE_COUNT_FIELD_NUMBER: _ClassVar[int]
    LAST_ACCESS_MS_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    version: int
    size: int
    use_count: int
    last_access_ms: int
    def __init__(self, key: _Optional[bytes] = ..., version: _Optional[int] = ..., size: _Optional[int] = ..., use_count: _Optional[int] = ..., last_access_ms: _Optional[int] = ...) -> None: ...

class StatsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatsResponse(_message.Message):
    __slots__ = ("leader", "objects", "under_replicated", "dirty", "providers", "clients", "quarantined_bytes", "copied_bytes", "scrubbed_bytes", "bad_blocks", "flushes_failing", "flush_error", "quarantine", "transports", "cache")
    LEADER_FIELD_NUMBER: _ClassVar[int]
    OBJECTS_FIELD_NUMBER: _ClassVar[int]
    UNDER_REPLICATED_FIELD_NUMBER: _ClassVar[int]
    DIRTY_FIELD_NUMBER: _ClassVar[int]
    PROVIDERS_FIELD_NUMBER: _ClassVar[int]
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    QUARANTINED_BYTES_FIELD_NUMBER: _ClassVar[int]
    COPIED_BYTES_FIELD_NUMBER: _ClassVar[int]
    SCRUBBED_BYTES_FIELD_NUMBER: _ClassVar[int]
    BAD_BLOCKS_FIELD_NUMBER: _ClassVar[int]
    FLUSHES_FAILING_FIELD_NUMBER: _ClassVar[int]
    FLUSH_ERROR_FIELD_NUMBER: _ClassVar[int]
    QUARANTINE_FIELD_NUMBER: _ClassVar[int]
    TRANSPORTS_FIELD_NUMBER: _ClassVar[int]
    CACHE_FIELD_NUMBER: _ClassVar[int]
    leader: str
    objects: int
    under_replicated: int
    dirty: int
    providers: _containers.RepeatedCompositeFieldContainer[ProviderStats]
    clients: int
    quarantined_bytes: int
    copied_bytes: int
    scrubbed_bytes: int
    bad_blocks: int
    flushes_failing: int
    flush_error: str
    quarantine: _containers.RepeatedCompositeFieldContainer[QuarantineStats]
    transports: _containers.RepeatedCompositeFieldContainer[MemberTransports]
    cache: CacheStats
    def __init__(self, leader: _Optional[str] = ..., objects: _Optional[int] = ..., under_replicated: _Optional[int] = ..., dirty: _Optional[int] = ..., providers: _Optional[_Iterable[_Union[ProviderStats, _Mapping]]] = ..., clients: _Optional[int] = ..., quarantined_bytes: _Optional[int] = ..., copied_bytes: _Optional[int] = ..., scrubbed_bytes: _Optional[int] = ..., bad_blocks: _Optional[int] = ..., flushes_failing: _Optional[int] = ..., flush_error: _Optional[str] = ..., quarantine: _Optional[_Iterable[_Union[QuarantineStats, _Mapping]]] = ..., transports: _Optional[_Iterable[_Union[MemberTransports, _Mapping]]] = ..., cache: _Optional[_Union[CacheStats, _Mapping]] = ...) -> None: ...

class MemberTransports(_message.Message):
    __slots__ = ("member_id", "host", "provider", "report")
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    member_id: int
    host: str
    provider: str
    report: _types_pb2.TransportReport
    def __init__(self, member_id: _Optional[int] = ..., host: _Optional[str] = ..., provider: _Optional[str] = ..., report: _Optional[_Union[_types_pb2.TransportReport, _Mapping]] = ...) -> None: ...

class QuarantineStats(_message.Message):
    __slots__ = ("member_id", "segment_id", "bytes", "writer_address")
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    WRITER_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    member_id: int
    segment_id: int
    bytes: int
    writer_address: str
    def __init__(self, member_id: _Optional[int] = ..., segment_id: _Optional[int] = ..., bytes: _Optional[int] = ..., writer_address: _Optional[str] = ...) -> None: ...

class VouchRequest(_message.Message):
    __slots__ = ("member_id",)
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    member_id: int
    def __init__(self, member_id: _Optional[int] = ...) -> None: ...

class VouchResponse(_message.Message):
    __slots__ = ("quarantined_bytes",)
    QUARANTINED_BYTES_FIELD_NUMBER: _ClassVar[int]
    quarantined_bytes: int
    def __init__(self, quarantined_bytes: _Optional[int] = ...) -> None: ...

class CacheStats(_message.Message):
    __slots__ = ("dram_hits", "ssd_hits", "backing_hits", "misses", "evictions", "demotions", "promotions", "expirations")
    DRAM_HITS_FIELD_NUMBER: _ClassVar[int]
    SSD_HITS_FIELD_NUMBER: _ClassVar[int]
    BACKING_HITS_FIELD_NUMBER: _ClassVar[int]
    MISSES_FIELD_NUMBER: _ClassVar[int]
    EVICTIONS_FIELD_NUMBER: _ClassVar[int]
    DEMOTIONS_FIELD_NUMBER: _ClassVar[int]
    PROMOTIONS_FIELD_NUMBER: _ClassVar[int]
    EXPIRATIONS_FIELD_NUMBER: _ClassVar[int]
    dram_hits: int
    ssd_hits: int
    backing_hits: int
    misses: int
    evictions: int
    demotions: int
    promotions: int
    expirations: int
    def __init__(self, dram_hits: _Optional[int] = ..., ssd_hits: _Optional[int] = ..., backing_hits: _Optional[int] = ..., misses: _Optional[int] = ..., evictions: _Optional[int] = ..., demotions: _Optional[int] = ..., promotions: _Optional[int] = ..., expirations: _Optional[int] = ...) -> None: ...

class ProviderStats(_message.Message):
    __slots__ = ("name", "host", "zone", "state", "segments", "problems")
    NAME_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    SEGMENTS_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    name: str
    host: str
    zone: str
    state: ProviderState
    segments: _containers.RepeatedCompositeFieldContainer[SegmentStats]
    problems: _containers.RepeatedCompositeFieldContainer[_types_pb2.PathProblem]
    def __init__(self, name: _Optional[str] = ..., host: _Optional[str] = ..., zone: _Optional[str] = ..., state: _Optional[_Union[ProviderState, str]] = ..., segments: _Optional[_Iterable[_Union[SegmentStats, _Mapping]]] = ..., problems: _Optional[_Iterable[_Union[_types_pb2.PathProblem, _Mapping]]] = ...) -> None: ...

class SegmentStats(_message.Message):
    __slots__ = ("id", "tier", "size_bytes", "used_bytes")
    ID_FIELD_NUMBER: _ClassVar[int]
    TIER_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    USED_BYTES_FIELD_NUMBER: _ClassVar[int]
    id: int
    tier: _types_pb2.Tier
    size_bytes: int
    used_bytes: int
    def __init__(self, id: _Optional[int] = ..., tier: _Optional[_Union[_types_pb2.Tier, str]] = ..., size_bytes: _Optional[int] = ..., used_bytes: _Optional[int] = ...) -> None: ...

class CallStart(_message.Message):
    __slots__ = ("method", "metadata")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    METHOD_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    method: str
    metadata: _containers.ScalarMap[str, str]
    def __init__(self, method: _Optional[str] = ..., metadata: _Optional[_Mapping[str, str]] = ...) -> None: ...

class CallEnd(_message.Message):
    __slots__ = ("failure",)
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    failure: _types_pb2.Failure
    def __init__(self, failure: _Optional[_Union[_types_pb2.Failure, _Mapping]] = ...) -> None: ...
