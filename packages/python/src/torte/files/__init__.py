"""What `store.open` and `store.aio.open` give: objects of any size as files, in bounded memory.

`_reading` and `_writing` hold the logic, as coroutines. `blocking` and `awaited` are its two faces.
"""

from .awaited import AsyncObjectReader, AsyncObjectWriter, Opening
from .blocking import ObjectReader, ObjectWriter

__all__ = ["AsyncObjectReader", "AsyncObjectWriter", "ObjectReader", "ObjectWriter", "Opening"]
