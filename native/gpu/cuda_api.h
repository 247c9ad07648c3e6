// The part of the CUDA driver API that Torte calls, declared here so that a build needs nothing
// from NVIDIA. testing/cuda_api_check.cc holds every line of it to NVIDIA's own header.
#pragma once

#include <cstddef>

struct CUctx_st;
struct CUevent_st;
struct CUstream_st;

namespace torte::cuda {

using Status = unsigned;
using Attribute = unsigned;
using Device = int;
using Address = unsigned long long;
using Context = CUctx_st*;
using Event = CUevent_st*;
using Stream = CUstream_st*;

constexpr Status kSuccess = 0;
constexpr Attribute kMemoryType = 2;
constexpr Attribute kDeviceOrdinal = 9;
constexpr Attribute kRangeStart = 11;
constexpr Attribute kRangeSize = 12;
constexpr unsigned kDeviceMemoryType = 2;
constexpr unsigned kNonBlockingStream = 1;
constexpr unsigned kUntimedEvent = 2;
constexpr unsigned kPortablePinning = 1;

// X(our name, NVIDIA's name, the symbol that their header turns it into, parameters...)
#define TORTE_CUDA_CALLS(X)                                                                   \
  X(init, cuInit, cuInit, unsigned)                                                           \
  X(error_name, cuGetErrorName, cuGetErrorName, Status, const char**)                         \
  X(device_count, cuDeviceGetCount, cuDeviceGetCount, int*)                                   \
  X(device, cuDeviceGet, cuDeviceGet, Device*, int)                                           \
  X(device_name, cuDeviceGetName, cuDeviceGetName, char*, int, Device)                        \
  X(retain_context, cuDevicePrimaryCtxRetain, cuDevicePrimaryCtxRetain, Context*, Device)     \
  X(release_context, cuDevicePrimaryCtxRelease, cuDevicePrimaryCtxRelease_v2, Device)         \
  X(push_context, cuCtxPushCurrent, cuCtxPushCurrent_v2, Context)                             \
  X(pop_context, cuCtxPopCurrent, cuCtxPopCurrent_v2, Context*)                               \
  X(create_stream, cuStreamCreate, cuStreamCreate, Stream*, unsigned)                         \
  X(destroy_stream, cuStreamDestroy, cuStreamDestroy_v2, Stream)                              \
  X(wait_for_stream, cuStreamSynchronize, cuStreamSynchronize, Stream)                        \
  X(create_event, cuEventCreate, cuEventCreate, Event*, unsigned)                             \
  X(record_event, cuEventRecord, cuEventRecord, Event, Stream)                                \
  X(wait_for_event, cuStreamWaitEvent, cuStreamWaitEvent, Stream, Event, unsigned)            \
  X(allocate, cuMemAlloc, cuMemAlloc_v2, Address*, size_t)                                    \
  X(within_device, cuMemcpyDtoDAsync, cuMemcpyDtoDAsync_v2, Address, Address, size_t, Stream) \
  X(pin, cuMemHostRegister, cuMemHostRegister_v2, void*, size_t, unsigned)                    \
  X(unpin, cuMemHostUnregister, cuMemHostUnregister, void*)                                   \
  X(to_device, cuMemcpyHtoDAsync, cuMemcpyHtoDAsync_v2, Address, const void*, size_t, Stream) \
  X(to_host, cuMemcpyDtoHAsync, cuMemcpyDtoHAsync_v2, void*, Address, size_t, Stream)         \
  X(pointer_attributes, cuPointerGetAttributes, cuPointerGetAttributes, unsigned, Attribute*, \
    void**, Address)

struct Api {
#define TORTE_CUDA_MEMBER(ours, theirs, symbol, ...) Status (*ours)(__VA_ARGS__);
  TORTE_CUDA_CALLS(TORTE_CUDA_MEMBER)
#undef TORTE_CUDA_MEMBER
};

}  // namespace torte::cuda
