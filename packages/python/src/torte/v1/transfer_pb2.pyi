from torte.v1 import backing_pb2 as _backing_pb2
from torte.v1 import types_pb2 as _types_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Opcode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OPCODE_UNSPECIFIED: _ClassVar[Opcode]
    OPCODE_READ: _ClassVar[Opcode]
    OPCODE_WRITE: _ClassVar[Opcode]

class RequestState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REQUEST_STATE_UNSPECIFIED: _ClassVar[RequestState]
    REQUEST_STATE_PENDING: _ClassVar[RequestState]
    REQUEST_STATE_COMPLETE: _ClassVar[RequestState]
    REQUEST_STATE_FAILED: _ClassVar[RequestState]
    REQUEST_STATE_CANCELED: _ClassVar[RequestState]
    REQUEST_STATE_INVALID: _ClassVar[RequestState]
OPCODE_UNSPECIFIED: Opcode
OPCODE_READ: Opcode
OPCODE_WRITE: Opcode
REQUEST_STATE_UNSPECIFIED: RequestState
REQUEST_STATE_PENDING: RequestState
REQUEST_STATE_COMPLETE: RequestState
REQUEST_STATE_FAILED: RequestState
REQUEST_STATE_CANCELED: RequestState
REQUEST_STATE_INVALID: RequestState

class TransferRequest(_message.Message):
    __slots__ = ("opcode", "source_segment_id", "source_offset", "target_segment_id", "target_offset", "length", "planned", "backing")
    OPCODE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    SOURCE_OFFSET_FIELD_NUMBER: _ClassVar[int]
    TARGET_SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    TARGET_OFFSET_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    PLANNED_FIELD_NUMBER: _ClassVar[int]
    BACKING_FIELD_NUMBER: _ClassVar[int]
    opcode: Opcode
    source_segment_id: int
    source_offset: int
    target_segment_id: int
    target_offset: int
    length: int
    planned: PlannedRead
    backing: _backing_pb2.BackingRead
    def __init__(self, opcode: _Optional[_Union[Opcode, str]] = ..., source_segment_id: _Optional[int] = ..., source_offset: _Optional[int] = ..., target_segment_id: _Optional[int] = ..., target_offset: _Optional[int] = ..., length: _Optional[int] = ..., planned: _Optional[_Union[PlannedRead, _Mapping]] = ..., backing: _Optional[_Union[_backing_pb2.BackingRead, _Mapping]] = ...) -> None: ...

class PlannedRead(_message.Message):
    __slots__ = ("plan", "checksums", "start")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    plan: bytes
    checksums: bytes
    start: int
    def __init__(self, plan: _Optional[bytes] = ..., checksums: _Optional[bytes] = ..., start: _Optional[int] = ...) -> None: ...

class RequestStatus(_message.Message):
    __slots__ = ("state", "bytes", "failure", "damage", "checksums")
    STATE_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    DAMAGE_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    state: RequestState
    bytes: int
    failure: _types_pb2.Failure
    damage: _containers.RepeatedCompositeFieldContainer[Damage]
    checksums: bytes
    def __init__(self, state: _Optional[_Union[RequestState, str]] = ..., bytes: _Optional[int] = ..., failure: _Optional[_Union[_types_pb2.Failure, _Mapping]] = ..., damage: _Optional[_Iterable[_Union[Damage, _Mapping]]] = ..., checksums: _Optional[bytes] = ...) -> None: ...

class Damage(_message.Message):
    __slots__ = ("segment_id", "offset", "unreadable")
    SEGMENT_ID_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    UNREADABLE_FIELD_NUMBER: _ClassVar[int]
    segment_id: int
    offset: int
    unreadable: bool
    def __init__(self, segment_id: _Optional[int] = ..., offset: _Optional[int] = ..., unreadable: bool = ...) -> None: ...

class BatchStatus(_message.Message):
    __slots__ = ("done", "requests")
    DONE_FIELD_NUMBER: _ClassVar[int]
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    done: bool
    requests: _containers.RepeatedCompositeFieldContainer[RequestStatus]
    def __init__(self, done: bool = ..., requests: _Optional[_Iterable[_Union[RequestStatus, _Mapping]]] = ...) -> None: ...
