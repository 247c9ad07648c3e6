"""Builds a back end's key prefix.

Two writers share a prefix only if the same tokens give them the same bytes.
"""

import hashlib
import json
from collections.abc import Mapping

import torte

from .settings import invalid

# Of what the back ends store and how they name it.
FORMAT_VERSION = 1
# Leaves half of a key's 1,024 bytes for the engine's own name of a page.
MAX_PREFIX_BYTES = 512


def scope_prefix(engine: str, *parts: str, layout: Mapping[str, object]) -> str:
    """`parts` stay readable in a listing, and `layout` becomes a digest."""
    described = json.dumps(layout, sort_keys=True, default=str)
    digest = hashlib.sha256(described.encode()).hexdigest()[:16]
    prefix = torte.key(engine, f"v{FORMAT_VERSION}", *parts, digest, "")
    if len(prefix.encode()) > MAX_PREFIX_BYTES:
        raise invalid(
            f"the key prefix {prefix!r} is over {MAX_PREFIX_BYTES} bytes: "
            "shorten the namespace or the model's name"
        )
    return prefix
