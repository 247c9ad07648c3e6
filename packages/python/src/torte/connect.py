"""`connect`, which builds a Store and returns it once it has a lease."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields

from . import _native
from ._connection import Connection
from ._options import check_count, check_duration
from .errors import invalid
from .limits import DEFAULT_MASTER
from .store import Store
from .tls import Tls

_TLS_FIELDS = [field.name for field in fields(Tls)]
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
    given_tls = _check_tls(tls)
    # In the order that `_native.open_client` takes them.
    settings = (
        _text("master", master),
        _check_token(token),
        _check_token_file(token_file),
        tls is not None and tls is not False,
        tls is False,
        *(_tls_text(name, getattr(given_tls, name)) for name in _TLS_FIELDS),
        _text("host", host),
        _text("zone", zone),
        0 if timeout_ms is None else check_duration("timeout_ms", timeout_ms),
        _check_transports(transports),
        0 if stall_ms is None else math.ceil(check_duration("stall_ms", stall_ms)),
        _text("congestion", congestion),
        ",".join(_texts("rdma_devices", rdma_devices)),
        check_count("rdma_queue_pairs", rdma_queue_pairs or 0, _MAX_QUEUE_PAIRS),
    )
    connection = Connection(settings)
    try:
        connection.run(_native.JOIN, None, None, {})
    except BaseException:
        connection.close()
        raise
    return Store(connection)


def _text(name: str, value: object) -> str:
    if value is None or (isinstance(value, str) and value.isprintable()):
        return value or ""
    raise invalid(f"{name} must be a str of printable characters, not {value!r}")


def _texts(name: str, value: object) -> list[str]:
    if value is None or isinstance(value, list | tuple):
        return [_text(f"each of {name}", each) for each in value or ()]
    raise invalid(f"{name} must be a list of str, not {value!r}")


def _check_transports(transports: Sequence[str] | None) -> str:
    names = _texts("transports", transports)
    if transports is not None and not (names and all(names)):
        raise invalid("transports must list at least one, such as ['tcp']")
    return ",".join(names)


def _is_c_string(value: object) -> bool:
    return isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)


def _check_token(token: str | None) -> str | None:
    if token is None or (token and _is_c_string(token)):
        return token
    raise invalid("a token is 1 to 1024 printable ASCII characters, with no spaces")


def _check_token_file(file: object) -> str | None:
    if file is None:
        return None
    if isinstance(file, str | os.PathLike) and _is_c_string(os.fspath(file)):
        return os.path.abspath(file)
    raise invalid("token_file must be a path")


def _check_tls(tls: object) -> Tls:
    if tls is None or isinstance(tls, bool):
        return Tls()
    if isinstance(tls, Mapping):
        if not set(tls).issubset(_TLS_FIELDS):
            raise invalid(f"tls takes only {', '.join(_TLS_FIELDS)}")
        return Tls(**tls)
    if isinstance(tls, Tls):
        return tls
    raise invalid("tls must be True, False, a torte.Tls or a dict of its fields")


def _tls_text(name: str, value: object) -> object:
    if name != "server_name" and isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif name != "server_name" and isinstance(value, bytes):
        # Anything else would be taken for a path, and quoted in an error.
        if b"-----BEGIN" not in value:
            raise invalid(f'the {name} of tls has no "BEGIN" line: as bytes, give PEM itself')
        value = value.decode("utf-8-sig", "replace")
    if value is None or _is_c_string(value):
        return value
    raise invalid(f"the {name} of tls must be a str")
