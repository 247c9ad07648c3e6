"""The kinds of buffer that are the package's own. native/python reads them by position."""

from typing import NamedTuple, TypeAlias

Buffers: TypeAlias = object
"""A buffer, array or tensor, a Pointer, Strided or DeviceBuffer, or a list or tuple of them."""


class Pointer(NamedTuple):
    """A raw range of this process's memory. As a buffer it must lie in registered memory."""

    address: int
    length: int


class Strided(NamedTuple):
    """`count` pieces of `length` bytes, `stride` bytes apart, such as one page in each layer of a
    model. The first is at byte `offset` of `buffer`, which is any one buffer that has no gaps.
    """

    buffer: object
    offset: int
    length: int
    count: int  # type: ignore[assignment]
    stride: int


class DeviceBuffer(NamedTuple):
    """A raw range of GPU memory, within one allocation. `device` is CUDA's number for the GPU.

    With a `stream`, which is a CUDA stream's handle, a call comes after the work queued there.
    """

    device: int
    address: int
    length: int
    stream: int | None = None
