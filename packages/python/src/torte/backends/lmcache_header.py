"""What precedes an LMCache chunk's bytes in its object: JSON, padded with spaces to a fixed size.

Chunks differ in shape (partial, one layer, compressed), so a reader allocates by the header.
"""

import json
from typing import NamedTuple

import torch
from lmcache.v1.memory_management import MemoryFormat, MemoryObj

import torte

from .scope import FORMAT_VERSION

HEADER_BYTES = 1_024


class Header(NamedTuple):
    shapes: list[torch.Size]
    dtypes: list[torch.dtype]
    format: MemoryFormat


def encode_header(chunk: MemoryObj) -> bytes:
    meta = chunk.metadata
    if meta.fmt == MemoryFormat.BINARY_BUFFER:
        shapes, dtypes = [[chunk.get_size()]], [torch.uint8]
    elif meta.shapes and len(meta.shapes) > 1:
        shapes, dtypes = meta.shapes, meta.dtypes
    else:
        # When LMCache shortens a chunk, it updates `shape` alone.
        shapes, dtypes = [meta.shape], [meta.dtype]
    fields = {
        "version": FORMAT_VERSION,
        "format": meta.fmt.name,
        "shapes": [list(shape) for shape in shapes],
        "dtypes": [str(dtype).removeprefix("torch.") for dtype in dtypes],
    }
    header = json.dumps(fields, separators=(",", ":")).encode()
    if len(header) > HEADER_BYTES:
        raise torte.TorteError("INVALID", f"{len(shapes)} layer groups do not fit a chunk's header")
    return header.ljust(HEADER_BYTES)


def decode_header(data: bytearray, object_bytes: int) -> Header | None:
    """None unless it is of this version and accounts for every byte of the object."""
    try:
        fields = json.loads(data)
        shapes = [torch.Size(shape) for shape in fields["shapes"]]
        dtypes = [getattr(torch, name) for name in fields["dtypes"]]
        chunk_bytes = sum(s.numel() * d.itemsize for s, d in zip(shapes, dtypes, strict=True))
        header = Header(shapes, dtypes, MemoryFormat[fields["format"]])
        sound = fields["version"] == FORMAT_VERSION and min(map(min, shapes)) > 0
    except (ValueError, TypeError, KeyError, AttributeError, RuntimeError):
        return None
    return header if sound and HEADER_BYTES + chunk_bytes == object_bytes else None
