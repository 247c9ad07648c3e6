"""`connect`, which builds a Store and returns it once it has a lease."""

import math
import os
import socket
from collections.abc import Mapping, Sequence

from ._client.arguments import check_count, check_duration
from ._client.client import Client
from ._engine.engine import TRANSPORTS, EngineOptions
from ._protocol.addresses import parse_addresses
from ._protocol.credentials import Credentials
from .errors import invalid
from .limits import DEFAULT_MASTER
from .store import Store
from .tls import Tls
from .v1.session_pb2 import Hello

_DEFAULT_TIMEOUT_MS = 30_000
_MAX_QUEUE_PAIRS = 64


def connect(
    master: str | None = None,
    *,
    token: str | None = None,
    token_file: str | os.PathLike[str] | None = None,
    tls: bool | Tls | Mapping[str, object] | None = None,
    transports: Sequence[str] | None = None,
    host: str | None = None,
    zone: str = "",
    timeout_ms: float | None = None,
    stall_ms: float | None = None,
    congestion: str | None = None,
    rdma_devices: Sequence[str] | None = None,
    rdma_queue_pairs: int | None = None,
) -> Store:
    """Joins a cluster. From then on the Store reconnects, and follows a failover, by itself.

    `master` is HOST:PORT, or several with commas; by default $TORTE_MASTER, then 127.0.0.1:7400.
    `transports` allows only these of shm, rdma, tcp and nvmeof. `timeout_ms` is the default of
    every operation, and is 30 s unless given.

    Give `token`, or a `token_file`, which is read again when it changes; by default
    $TORTE_TOKEN_FILE, then $TORTE_TOKEN. `tls` has its defaults from $TORTE_TLS_*.
    """
    if master is None:
        master = os.environ.get("TORTE_MASTER") or DEFAULT_MASTER
    addresses = parse_addresses(_text("master", master))
    hello = Hello(host=_text("host", host) or socket.gethostname(), zone=_text("zone", zone))
    engine = EngineOptions(
        transports=_check_transports(transports),
        stall_ms=math.ceil(check_duration("stall_ms", stall_ms) or 0),
        congestion=_text("congestion", congestion),
        rdma_devices=_texts("rdma_devices", rdma_devices),
        rdma_queue_pairs=check_count("rdma_queue_pairs", rdma_queue_pairs or 0, _MAX_QUEUE_PAIRS),
    )
    timeout_ms = check_duration("timeout_ms", timeout_ms) or _DEFAULT_TIMEOUT_MS
    client = Client(addresses, Credentials(token, token_file, tls), hello, engine, timeout_ms)
    try:
        client.join()
    except BaseException:
        client.close()
        raise
    return Store(client)


def _text(name: str, value: object) -> str:
    if value is None or (isinstance(value, str) and value.isprintable()):
        return value or ""
    raise invalid(f"{name} must be a str of printable characters, not {value!r}")


def _texts(name: str, value: object) -> list[str]:
    if value is None or isinstance(value, list | tuple):
        return [_text(f"each of {name}", each) for each in value or ()]
    raise invalid(f"{name} must be a list of str, not {value!r}")


def _check_transports(transports: Sequence[str] | None) -> list[str]:
    names = _texts("transports", transports)
    if transports is not None and not names:
        raise invalid("transports must list at least one, such as ['tcp']")
    for name in names:
        if name not in TRANSPORTS:
            raise invalid(f"{name!r} is not a transport: choose from {', '.join(TRANSPORTS)}")
    return names
