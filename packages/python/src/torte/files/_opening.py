"""Makes the file object that a mode asks for."""

from collections.abc import Mapping

from .._connection import Connection
from ..errors import invalid
from ._reading import Reading
from ._stream import Stream, complete
from ._writing import Writing
from .awaited import AsyncObjectReader, AsyncObjectWriter
from .blocking import ObjectReader, ObjectWriter


def open_blocking(
    store: object, connection: Connection, key: str, mode: str, options: Mapping[str, object]
) -> ObjectReader | ObjectWriter:
    begun = complete(_begin(Stream(store, connection, key, blocks=True), mode, options))
    return ObjectReader(begun) if isinstance(begun, Reading) else ObjectWriter(begun)


async def open_awaited(
    store: object, connection: Connection, key: str, mode: str, options: Mapping[str, object]
) -> AsyncObjectReader | AsyncObjectWriter:
    begun = await _begin(Stream(store, connection, key, blocks=False), mode, options)
    return AsyncObjectReader(begun) if isinstance(begun, Reading) else AsyncObjectWriter(begun)


async def _begin(stream: Stream, mode: str, options: Mapping[str, object]) -> Reading | Writing:
    if mode == "wb":
        return Writing(stream, options)
    if mode != "rb":
        raise invalid(f"mode must be 'rb' or 'wb', not {mode!r}: for text, use io.TextIOWrapper")
    reading = Reading(stream, options)
    await reading.open()
    return reading
