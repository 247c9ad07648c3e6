"""The TLS settings that `connect` takes."""

import os
from dataclasses import dataclass, field

Pem = str | bytes | os.PathLike[str]


@dataclass(frozen=True)
class Tls:
    """`ca`, `cert` and `key` are each the path of a PEM file, or PEM itself.

    `ca` signs the Masters' certificates, and is by default the system's roots. `server_name` is
    the name that those must have, in place of their address.
    """

    ca: Pem | None = None
    cert: Pem | None = None
    key: Pem | None = field(default=None, repr=False)
    server_name: str | None = None
