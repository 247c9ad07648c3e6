"""Checks and encodes keys, which are str to callers and UTF-8 on the wire."""

from collections.abc import Iterable

from .errors import invalid
from .limits import MAX_KEY_BYTES


def key(*parts: str | int) -> str:
    """Builds a key from parts. `%` and `/` in each are escaped, so that no two lists collide."""
    return "/".join(str(part).replace("%", "%25").replace("/", "%2F") for part in parts)


def encode_key(text: object) -> bytes:
    if not isinstance(text, str):
        raise invalid(f"a key must be a str, not {type(text).__name__}")
    try:
        encoded = text.encode()
    except UnicodeEncodeError:
        raise invalid("a key must be well-formed Unicode: this has a lone surrogate") from None
    if not encoded:
        raise invalid("a key must not be empty")
    if len(encoded) > MAX_KEY_BYTES:
        raise invalid(
            f"the key is {len(encoded)} bytes long and the limit is {MAX_KEY_BYTES}: "
            "shorten or hash it"
        )
    return encoded


def encode_keys(keys: object) -> list[bytes]:
    if isinstance(keys, str | bytes) or not isinstance(keys, Iterable):
        raise invalid(f"keys must be a list of str, not {type(keys).__name__}")
    return [encode_key(text) for text in keys]


def quote_key(encoded: bytes) -> str:
    """Quotes a key so that no terminal or log reads any of it as a command."""
    return repr(encoded.decode())
