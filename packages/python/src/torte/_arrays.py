"""Describes, for the native module, the arrays that have no buffer protocol and are not torch's."""

import ctypes
import sys
from typing import Any, NamedTuple

from .errors import invalid

# CUDA's handle for the default stream, and the number that both protocols give it.
_LEGACY_STREAM = 1

_DL_CPU, _DL_CUDA, _DL_CUDA_HOST = 1, 2, 3
_DL_READ_ONLY, _DL_COPIED = 1, 2


class Array(NamedTuple):
    address: int
    item_bytes: int
    shape: tuple[int, ...]
    strides: tuple[int, ...] | None
    """In bytes."""
    on_gpu: bool
    stream: int | None
    owner: object


class _DLTensor(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device_type", ctypes.c_int32),
        ("device_id", ctypes.c_int32),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
        ("lanes", ctypes.c_uint16),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    )


class _DLManagedTensorVersioned(ctypes.Structure):
    _fields_ = (
        ("major", ctypes.c_uint32),
        ("minor", ctypes.c_uint32),
        ("context", ctypes.c_void_p),
        ("deleter", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("tensor", _DLTensor),
    )


_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def describe_array(array: Any, writable: bool) -> Array:
    try:
        if interface := getattr(array, "__cuda_array_interface__", None):
            return _from_cuda_interface(array, interface, writable)
        if hasattr(array, "__dlpack__"):
            return _from_dlpack(array, writable)
        cause = "it is not a buffer"
    except (BufferError, LookupError, RuntimeError, TypeError, ValueError) as error:
        cause = str(error)
    raise invalid(
        f"cannot {'read into' if writable else 'use'} a {type(array).__name__} ({cause}): "
        f"pass a {'writable ' if writable else ''}buffer, array or tensor, a Pointer, "
        "a Strided, a DeviceBuffer, or a list of them"
    )


def torch_stream(device: int) -> int:
    """The one on which this thread's work for that GPU is being queued."""
    stream: int = sys.modules["torch"].cuda.current_stream(device).cuda_stream
    return stream


def _from_cuda_interface(array: object, interface: dict[str, Any], writable: bool) -> Array:
    address, read_only = interface["data"]
    if writable and read_only:
        raise BufferError("it is read-only")
    if interface.get("mask") is not None:
        raise BufferError("it has a mask")
    shape = tuple(interface["shape"])
    strides = None if interface.get("strides") is None else tuple(interface["strides"])
    if strides is not None and len(strides) != len(shape):
        raise ValueError("its strides do not fit its shape")
    # Before version 3 an array names no stream, and its producer is taken to use the default one.
    stream = interface.get("stream") if interface["version"] >= 3 else _LEGACY_STREAM
    return Array(address, int(interface["typestr"][2:]), shape, strides, True, stream, array)


def _from_dlpack(array: Any, writable: bool) -> Array:
    """The capsule is never consumed, so it frees the tensor when it goes."""
    kind, _ = array.__dlpack_device__()
    if kind not in (_DL_CPU, _DL_CUDA, _DL_CUDA_HOST):
        raise BufferError("it is neither in host memory nor on a CUDA GPU")
    stream = _LEGACY_STREAM if kind == _DL_CUDA else None
    try:
        capsule = array.__dlpack__(stream=stream, max_version=(1, 0), copy=False)
    except TypeError:
        capsule = array.__dlpack__(stream=stream)
    try:
        managed = _DLManagedTensorVersioned.from_address(
            _capsule_pointer(capsule, b"dltensor_versioned")
        )
    except ValueError:
        tensor = _DLTensor.from_address(_capsule_pointer(capsule, b"dltensor"))
    else:
        if managed.major != 1:
            raise BufferError(f"it has version {managed.major} of DLPack")
        if writable and managed.flags & (_DL_READ_ONLY | _DL_COPIED):
            raise BufferError("it is read-only")
        tensor = managed.tensor
    size, odd_bits = divmod(tensor.bits * tensor.lanes, 8)
    if odd_bits:
        raise BufferError("its elements are not whole bytes")
    shape = tuple(tensor.shape[: tensor.ndim])
    strides = tuple(n * size for n in tensor.strides[: tensor.ndim]) if tensor.strides else None
    address = (tensor.data or 0) + tensor.byte_offset
    return Array(address, size, shape, strides, kind == _DL_CUDA, stream, capsule)
