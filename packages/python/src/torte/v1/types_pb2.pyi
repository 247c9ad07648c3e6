from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ErrorCode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ERROR_CODE_UNSPECIFIED: _ClassVar[ErrorCode]
    ERROR_CODE_NOT_FOUND: _ClassVar[ErrorCode]
    ERROR_CODE_VERSION_NOT_READY: _ClassVar[ErrorCode]
    ERROR_CODE_CONFLICT: _ClassVar[ErrorCode]
    ERROR_CODE_FULL: _ClassVar[ErrorCode]
    ERROR_CODE_NOT_ENOUGH_PROVIDERS: _ClassVar[ErrorCode]
    ERROR_CODE_UNAVAILABLE: _ClassVar[ErrorCode]
    ERROR_CODE_CORRUPT: _ClassVar[ErrorCode]
    ERROR_CODE_TIMEOUT: _ClassVar[ErrorCode]
    ERROR_CODE_CANCELED: _ClassVar[ErrorCode]
    ERROR_CODE_INVALID: _ClassVar[ErrorCode]
    ERROR_CODE_DENIED: _ClassVar[ErrorCode]
    ERROR_CODE_UNSUPPORTED: _ClassVar[ErrorCode]

class Tier(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TIER_UNSPECIFIED: _ClassVar[Tier]
    TIER_DRAM: _ClassVar[Tier]
    TIER_SSD: _ClassVar[Tier]
    TIER_EXPOSED: _ClassVar[Tier]
    TIER_STAGING: _ClassVar[Tier]

class FlushMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    FLUSH_MODE_UNSPECIFIED: _ClassVar[FlushMode]
    FLUSH_MODE_LAZY: _ClassVar[FlushMode]
    FLUSH_MODE_EAGER: _ClassVar[FlushMode]

class SegmentHealth(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SEGMENT_HEALTH_UNSPECIFIED: _ClassVar[SegmentHealth]
    SEGMENT_HEALTH_DOUBTED: _ClassVar[SegmentHealth]
    SEGMENT_HEALTH_FAILED: _ClassVar[SegmentHealth]

class PathKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PATH_KIND_UNSPECIFIED: _ClassVar[PathKind]
    PATH_KIND_DATA: _ClassVar[PathKind]
    PATH_KIND_DISK: _ClassVar[PathKind]
    PATH_KIND_BACKING: _ClassVar[PathKind]
    PATH_KIND_QUEUE: _ClassVar[PathKind]
ERROR_CODE_UNSPECIFIED: ErrorCode
ERROR_CODE_NOT_FOUND: ErrorCode
ERROR_CODE_VERSION_NOT_READY: ErrorCode
ERROR_CODE_CONFLICT: ErrorCode
ERROR_CODE_FULL: ErrorCode
ERROR_CODE_NOT_ENOUGH_PROVIDERS: ErrorCode
ERROR_CODE_UNAVAILABLE: ErrorCode
ERROR_CODE_CORRUPT: ErrorCode
ERROR_CODE_TIMEOUT: ErrorCode
ERROR_CODE_CANCELED: ErrorCode
ERROR_CODE_INVALID: ErrorCode
ERROR_CODE_DENIED: ErrorCode
ERROR_CODE_UNSUPPORTED: ErrorCode
TIER_UNSPECIFIED: Tier
TIER_DRAM: Tier
TIER_SSD: Tier
TIER_EXPOSED: Tier
TIER_STAGING: Tier
FLUSH_MODE_UNSPECIFIED: FlushMode
FLUSH_MODE_LAZY: FlushMode
FLUSH_MODE_EAGER: FlushMode
SEGMENT_HEALTH_UNSPECIFIED: SegmentHealth
SEGMENT_HEALTH_DOUBTED: SegmentHealth
SEGMENT_HEALTH_FAILED: SegmentHealth
PATH_KIND_UNSPECIFIED: PathKind
PATH_KIND_DATA: PathKind
PATH_KIND_DISK: PathKind
PATH_KIND_BACKING: PathKind
PATH_KIND_QUEUE: PathKind

class Failure(_message.Message):
    __slots__ = ("code", "message", "transient")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    TRANSIENT_FIELD_NUMBER: _ClassVar[int]
    code: ErrorCode
    message: str
    transient: bool
    def __init__(self, code: _Optional[_Union[ErrorCode, str]] = ..., message: _Optional[str] = ..., transient: bool = ...) -> None: ...

class ReplicateConfig(_message.Message):
    __slots__ = ("dram_replicas", "nvmeof_replicas", "flush")
    DRAM_REPLICAS_FIELD_NUMBER: _ClassVar[int]
    NVMEOF_REPLICAS_FIELD_NUMBER: _ClassVar[int]
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    dram_replicas: int
    nvmeof_replicas: int
    flush: FlushMode
    def __init__(self, dram_replicas: _Optional[int] = ..., nvmeof_replicas: _Optional[int] = ..., flush: _Optional[_Union[FlushMode, str]] = ...) -> None: ...

class Lease(_message.Message):
    __slots__ = ("cluster_id", "member_id", "secret")
    CLUSTER_ID_FIELD_NUMBER: _ClassVar[int]
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    cluster_id: bytes
    member_id: int
    secret: bytes
    def __init__(self, cluster_id: _Optional[bytes] = ..., member_id: _Optional[int] = ..., secret: _Optional[bytes] = ...) -> None: ...

class ProviderInfo(_message.Message):
    __slots__ = ("name", "host", "zone", "control_address", "data_address", "shm_socket", "key")
    NAME_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    CONTROL_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    DATA_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SHM_SOCKET_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    name: str
    host: str
    zone: str
    control_address: str
    data_address: str
    shm_socket: str
    key: bytes
    def __init__(self, name: _Optional[str] = ..., host: _Optional[str] = ..., zone: _Optional[str] = ..., control_address: _Optional[str] = ..., data_address: _Optional[str] = ..., shm_socket: _Optional[str] = ..., key: _Optional[bytes] = ...) -> None: ...

class SegmentDescriptor(_message.Message):
    __slots__ = ("id", "tier", "size_bytes", "provider", "data_address", "shm_socket", "credential", "nvmeof", "rdma", "health")
    ID_FIELD_NUMBER: _ClassVar[int]
    TIER_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    DATA_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SHM_SOCKET_FIELD_NUMBER: _ClassVar[int]
    CREDENTIAL_FIELD_NUMBER: _ClassVar[int]
    NVMEOF_FIELD_NUMBER: _ClassVar[int]
    RDMA_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    id: int
    tier: Tier
    size_bytes: int
    provider: str
    data_address: str
    shm_socket: str
    credential: bytes
    nvmeof: NvmeofTarget
    rdma: RdmaAccess
    health: SegmentHealth
    def __init__(self, id: _Optional[int] = ..., tier: _Optional[_Union[Tier, str]] = ..., size_bytes: _Optional[int] = ..., provider: _Optional[str] = ..., data_address: _Optional[str] = ..., shm_socket: _Optional[str] = ..., credential: _Optional[bytes] = ..., nvmeof: _Optional[_Union[NvmeofTarget, _Mapping]] = ..., rdma: _Optional[_Union[RdmaAccess, _Mapping]] = ..., health: _Optional[_Union[SegmentHealth, str]] = ...) -> None: ...

class NvmeofTarget(_message.Message):
    __slots__ = ("transport", "host", "port", "nqn", "namespace_id", "host_nqn", "host_secret", "controller_secret", "wwid", "uid", "claim_address")
    TRANSPORT_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PORT_FIELD_NUMBER: _ClassVar[int]
    NQN_FIELD_NUMBER: _ClassVar[int]
    NAMESPACE_ID_FIELD_NUMBER: _ClassVar[int]
    HOST_NQN_FIELD_NUMBER: _ClassVar[int]
    HOST_SECRET_FIELD_NUMBER: _ClassVar[int]
    CONTROLLER_SECRET_FIELD_NUMBER: _ClassVar[int]
    WWID_FIELD_NUMBER: _ClassVar[int]
    UID_FIELD_NUMBER: _ClassVar[int]
    CLAIM_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    transport: str
    host: str
    port: int
    nqn: str
    namespace_id: int
    host_nqn: str
    host_secret: str
    controller_secret: str
    wwid: str
    uid: bytes
    claim_address: str
    def __init__(self, transport: _Optional[str] = ..., host: _Optional[str] = ..., port: _Optional[int] = ..., nqn: _Optional[str] = ..., namespace_id: _Optional[int] = ..., host_nqn: _Optional[str] = ..., host_secret: _Optional[str] = ..., controller_secret: _Optional[str] = ..., wwid: _Optional[str] = ..., uid: _Optional[bytes] = ..., claim_address: _Optional[str] = ...) -> None: ...

class RdmaAccess(_message.Message):
    __slots__ = ("keys",)
    KEYS_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedCompositeFieldContainer[RdmaKey]
    def __init__(self, keys: _Optional[_Iterable[_Union[RdmaKey, _Mapping]]] = ...) -> None: ...

class RdmaKey(_message.Message):
    __slots__ = ("device", "rkey")
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    RKEY_FIELD_NUMBER: _ClassVar[int]
    device: str
    rkey: int
    def __init__(self, device: _Optional[str] = ..., rkey: _Optional[int] = ...) -> None: ...

class TransportReport(_message.Message):
    __slots__ = ("bytes_by_transport", "fallbacks")
    class BytesByTransportEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    BYTES_BY_TRANSPORT_FIELD_NUMBER: _ClassVar[int]
    FALLBACKS_FIELD_NUMBER: _ClassVar[int]
    bytes_by_transport: _containers.ScalarMap[str, int]
    fallbacks: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, bytes_by_transport: _Optional[_Mapping[str, int]] = ..., fallbacks: _Optional[_Iterable[str]] = ...) -> None: ...

class Announcement(_message.Message):
    __slots__ = ("complete", "added", "removed", "roster")
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    ADDED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    complete: bool
    added: _containers.RepeatedCompositeFieldContainer[SegmentDescriptor]
    removed: _containers.RepeatedScalarFieldContainer[int]
    roster: Roster
    def __init__(self, complete: bool = ..., added: _Optional[_Iterable[_Union[SegmentDescriptor, _Mapping]]] = ..., removed: _Optional[_Iterable[int]] = ..., roster: _Optional[_Union[Roster, _Mapping]] = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("last_member_id", "member_ids")
    LAST_MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    MEMBER_IDS_FIELD_NUMBER: _ClassVar[int]
    last_member_id: int
    member_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, last_member_id: _Optional[int] = ..., member_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class OpenConnection(_message.Message):
    __slots__ = ("segment_id", "connection_id")
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    CONNECTION_ID_FIELD_NUMBER: _ClassVar[int]
    segment_id: int
    connection_id: int
    def __init__(self, segment_id: _Optional[int] = ..., connection_id: _Optional[int] = ...) -> None: ...

class PathReport(_message.Message):
    __slots__ = ("faults",)
    FAULTS_FIELD_NUMBER: _ClassVar[int]
    faults: _containers.RepeatedCompositeFieldContainer[PathFault]
    def __init__(self, faults: _Optional[_Iterable[_Union[PathFault, _Mapping]]] = ...) -> None: ...

class PathFault(_message.Message):
    __slots__ = ("kind", "segment_id", "readable", "cause")
    KIND_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    READABLE_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    kind: PathKind
    segment_id: int
    readable: bool
    cause: str
    def __init__(self, kind: _Optional[_Union[PathKind, str]] = ..., segment_id: _Optional[int] = ..., readable: bool = ..., cause: _Optional[str] = ...) -> None: ...

class PathProblem(_message.Message):
    __slots__ = ("path", "cause", "remedy")
    PATH_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    REMEDY_FIELD_NUMBER: _ClassVar[int]
    path: str
    cause: str
    remedy: str
    def __init__(self, path: _Optional[str] = ..., cause: _Optional[str] = ..., remedy: _Optional[str] = ...) -> None: ...

class PathProblems(_message.Message):
    __slots__ = ("problems",)
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    problems: _containers.RepeatedCompositeFieldContainer[PathProblem]
    def __init__(self, problems: _Optional[_Iterable[_Union[PathProblem, _Mapping]]] = ...) -> None: ...
