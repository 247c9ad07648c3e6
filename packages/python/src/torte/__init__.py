"""The client of Torte, an object store that pools the DRAM and SSD of many machines."""

import sysconfig

# The native module relies on the GIL, and on the layout of objects that goes with it.
if sysconfig.get_config_var("Py_GIL_DISABLED"):
    raise ImportError("torte does not run on a free-threaded build of Python")

from .aio import AsyncStore
from .buffers import Buffers, DeviceBuffer, Pointer, Strided
from .connect import connect
from .errors import ErrorCode, TorteError
from .files import AsyncObjectReader, AsyncObjectWriter, ObjectReader, ObjectWriter
from .keys import key
from .memory import Registration, alloc, register
from .status import (
    CacheStatus,
    ClusterStatus,
    MemberTransports,
    PathProblem,
    ProviderStatus,
    Quarantine,
    SegmentStatus,
)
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
    "AsyncObjectReader",
    "AsyncObjectWriter",
    "AsyncStore",
    "Buffers",
    "CacheStatus",
    "ClusterStatus",
    "DeviceBuffer",
    "ErrorCode",
    "FlushMode",
    "ListEntry",
    "MemberTransports",
    "ObjectReader",
    "ObjectStat",
    "ObjectWriter",
    "PathProblem",
    "Pointer",
    "ProviderStatus",
    "Quarantine",
    "Read",
    "Registration",
    "ReplicateConfig",
    "RequestStatus",
    "SegmentStatus",
    "Store",
    "Strided",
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
