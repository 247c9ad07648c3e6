"""The client of Torte, an object store that pools the DRAM and SSD of many machines."""

from ._engine.buffers import Buffers
from ._engine.memory import Pointer, Registration, alloc, register
from .connect import connect
from .errors import ErrorCode, TorteError
from .keys import key
from .store import Store
from .tls import Tls
from .values import (
    FlushMode,
    ListEntry,
    ObjectStat,
    Read,
    ReplicateConfig,
    RequestStatus,
    TaskState,
    TaskStatus,
    TransferRequest,
)

__all__ = [
    "Buffers",
    "ErrorCode",
    "FlushMode",
    "ListEntry",
    "ObjectStat",
    "Pointer",
    "Read",
    "Registration",
    "ReplicateConfig",
    "RequestStatus",
    "Store",
    "TaskState",
    "TaskStatus",
    "Tls",
    "TorteError",
    "TransferRequest",
    "alloc",
    "connect",
    "key",
    "register",
]
