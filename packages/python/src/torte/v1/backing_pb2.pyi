from torte.v1 import types_pb2 as _types_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class BackingObject(_message.Message):
    __slots__ = ("key", "version", "size", "config", "digest", "tag", "expires_at_ms", "unevictable")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_MS_FIELD_NUMBER: _ClassVar[int]
    UNEVICTABLE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    version: int
    size: int
    config: _types_pb2.ReplicateConfig
    digest: int
    tag: str
    expires_at_ms: int
    unevictable: bool
    def __init__(self, key: _Optional[bytes] = ..., version: _Optional[int] = ..., size: _Optional[int] = ..., config: _Optional[_Union[_types_pb2.ReplicateConfig, _Mapping]] = ..., digest: _Optional[int] = ..., tag: _Optional[str] = ..., expires_at_ms: _Optional[int] = ..., unevictable: bool = ...) -> None: ...

class BackingRead(_message.Message):
    __slots__ = ("key", "tag", "start")
    KEY_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    tag: str
    start: int
    def __init__(self, key: _Optional[bytes] = ..., tag: _Optional[str] = ..., start: _Optional[int] = ...) -> None: ...

class BeginFlush(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    def __init__(self, key: _Optional[bytes] = ...) -> None: ...

class PrepareFlush(_message.Message):
    __slots__ = ("key", "attempt", "token", "irrevocable")
    KEY_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    IRREVOCABLE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    attempt: int
    token: str
    irrevocable: bool
    def __init__(self, key: _Optional[bytes] = ..., attempt: _Optional[int] = ..., token: _Optional[str] = ..., irrevocable: bool = ...) -> None: ...

class EndFlush(_message.Message):
    __slots__ = ("key", "attempt", "failure", "unanswered")
    KEY_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    UNANSWERED_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    attempt: int
    failure: _types_pb2.Failure
    unanswered: bool
    def __init__(self, key: _Optional[bytes] = ..., attempt: _Optional[int] = ..., failure: _Optional[_Union[_types_pb2.Failure, _Mapping]] = ..., unanswered: bool = ...) -> None: ...

class FlushAttempt(_message.Message):
    __slots__ = ("id", "upload", "stale_token", "overwrite_foreign")
    ID_FIELD_NUMBER: _ClassVar[int]
    UPLOAD_FIELD_NUMBER: _ClassVar[int]
    STALE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    OVERWRITE_FOREIGN_FIELD_NUMBER: _ClassVar[int]
    id: int
    upload: BackingObject
    stale_token: str
    overwrite_foreign: bool
    def __init__(self, id: _Optional[int] = ..., upload: _Optional[_Union[BackingObject, _Mapping]] = ..., stale_token: _Optional[str] = ..., overwrite_foreign: bool = ...) -> None: ...
