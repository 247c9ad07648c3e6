"""Loads libtorte.so, with the declarations of its own header. A call into it releases the GIL."""

import re
from pathlib import Path
from typing import Any, TypeAlias

import _cffi_backend
from cffi import FFI

from ..errors import TorteError, code_named

CData: TypeAlias = Any
"""A C value, whose fields only the header knows."""

_PACKAGE = Path(__file__).parent.parent
_NOT_DECLARATIONS = re.compile(r"^#ifdef __cplusplus.*?^#endif|^#[^\n]*", re.DOTALL | re.MULTILINE)

ffi = FFI()
try:
    ffi.cdef(_NOT_DECLARATIONS.sub("", (_PACKAGE / "torte.h").read_text(encoding="utf-8")))
    lib: CData = ffi.dlopen(str(_PACKAGE / "libtorte.so"))
except OSError as error:
    raise ImportError(
        f"cannot load Torte's engine ({error}): install the package with pip, which builds it"
    ) from error
if lib.torte_abi_version() != lib.TORTE_ABI_VERSION:
    raise ImportError(f"libtorte.so and torte.h in {_PACKAGE} do not match: install torte again")

BYTES = ffi.typeof("char *")

# The same functions as `ffi`'s, without its wrappers in Python: these are called for every key.
_direct: CData = _cffi_backend.FFI()
from_buffer, release, cast = _direct.from_buffer, _direct.release, _direct.cast


def new_error() -> CData:
    return ffi.new("torte_error *")


def raised(error: CData) -> TorteError:
    code, message = (
        bytes(ffi.buffer(text)).partition(b"\0")[0].decode(errors="replace")
        for text in (error.code, error.message)
    )
    return TorteError(code_named(code) or "UNAVAILABLE", message)
