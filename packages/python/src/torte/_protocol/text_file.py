"""Reads a small file that a person saved, whatever the editor did to it. No error quotes the
file's contents, which may be secret.
"""

import re

from ..errors import invalid
from ..limits import MIB


def read_text_file(file: str, kind: str) -> str:
    """Lines end in a newline alone, and there is no byte-order mark."""
    try:
        with open(file, "rb") as opened:
            data = opened.read(MIB + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise invalid(f"cannot read the {kind} {shown(file)}: {reason}") from None
    if len(data) > MIB:
        raise invalid(f"{shown(file)} is over 1 MiB, the limit for a {kind}")
    encoding = "utf-8"
    if data[:2] == b"\xff\xfe" or data[1:2] == b"\0":
        encoding = "utf-16-le"
    if data[:2] == b"\xfe\xff" or data[:1] == b"\0":
        encoding = "utf-16-be"
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, "replace"))
    if bad := re.search("[\ufffd\0]", text):
        line = text.count("\n", 0, bad.start()) + 1
        raise invalid(f"{shown(file)}:{line}: not UTF-8 or UTF-16: save it as UTF-8")
    # Files joined with cat keep a mark each.
    return re.sub("(?m)^\ufeff+", "", text)


def shown(file: str) -> str:
    return file if file.isprintable() else repr(file)
