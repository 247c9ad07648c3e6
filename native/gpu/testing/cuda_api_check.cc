// Compiles only if our declarations agree with NVIDIA's in each symbol, signature, constant and
// layout.
#include <cuda.h>
#include <cufile.h>

#include <string_view>
#include <type_traits>

#include "gpu/cuda_api.h"
#include "gpu/cufile_api.h"

namespace torte::cuda {
namespace {

// A type as the calling convention sees it: we declare NVIDIA's enums as the integers beneath them.
template <typename T>
struct Plain {
  using Type = T;
};
template <typename T>
requires std::is_enum_v<T>
struct Plain<T> {
  using Type = std::underlying_type_t<T>;
};
template <typename T>
struct Plain<T*> {
  using Type = typename Plain<T>::Type*;
};
template <typename Result, typename... Parameters>
struct Plain<Result(Parameters...)> {
  using Type = typename Plain<Result>::Type(typename Plain<Parameters>::Type...);
};

#define TEXT_OF(name) #name
#define CHECK_CALL(ours, theirs, symbol, ...)                                         \
  static_assert(std::is_same_v<decltype(Api::ours), Plain<decltype(&theirs)>::Type>); \
  static_assert(std::string_view(TEXT_OF(theirs)) == #symbol);
TORTE_CUDA_CALLS(CHECK_CALL)

static_assert(kSuccess == CUDA_SUCCESS);
static_assert(kMemoryType == CU_POINTER_ATTRIBUTE_MEMORY_TYPE);
static_assert(kDeviceOrdinal == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL);
static_assert(kRangeStart == CU_POINTER_ATTRIBUTE_RANGE_START_ADDR);
static_assert(kRangeSize == CU_POINTER_ATTRIBUTE_RANGE_SIZE);
static_assert(kDeviceMemoryType == CU_MEMORYTYPE_DEVICE);
static_assert(sizeof(CUmemorytype) == sizeof(unsigned));
static_assert(kNonBlockingStream == CU_STREAM_NON_BLOCKING);
static_assert(kUntimedEvent == CU_EVENT_DISABLE_TIMING);
static_assert(kPortablePinning == CU_MEMHOSTREGISTER_PORTABLE);

#define CHECK_STRUCT(ours, theirs) \
  template <>                      \
  struct Plain<theirs> {           \
    using Type = cufile::ours;     \
  };                               \
  static_assert(alignof(cufile::ours) == alignof(theirs))
#define CHECK_FIELD(ours, our_field, theirs, their_field)                             \
  static_assert(offsetof(cufile::ours, our_field) == offsetof(theirs, their_field) && \
                sizeof(cufile::ours{}.our_field) == sizeof(theirs{}.their_field))

CHECK_STRUCT(Status, CUfileError_t);
CHECK_FIELD(Status, error, CUfileError_t, err);
CHECK_FIELD(Status, cuda_error, CUfileError_t, cu_err);
static_assert(sizeof(cufile::Status) == sizeof(CUfileError_t));
CHECK_STRUCT(Descriptor, CUfileDescr_t);
CHECK_FIELD(Descriptor, type, CUfileDescr_t, type);
CHECK_FIELD(Descriptor, fd, CUfileDescr_t, handle.fd);
CHECK_FIELD(Descriptor, file_system, CUfileDescr_t, fs_ops);
static_assert(sizeof(cufile::Descriptor) == sizeof(CUfileDescr_t));
CHECK_STRUCT(Properties, CUfileDrvProps_t);
CHECK_FIELD(Properties, supported, CUfileDrvProps_t, nvfs.dstatusflags);
static_assert(sizeof(cufile::Properties) >= sizeof(CUfileDrvProps_t));

#define CHECK_CUFILE_CALL(ours, theirs, ...)                                                  \
  static_assert(std::is_same_v<decltype(cufile::Api::ours), Plain<decltype(&theirs)>::Type>); \
  static_assert(std::string_view(TEXT_OF(theirs)) == #theirs);
TORTE_CUFILE_CALLS(CHECK_CUFILE_CALL)

static_assert(cufile::kSuccess == CU_FILE_SUCCESS);
static_assert(cufile::kFdDescriptor == CU_FILE_HANDLE_TYPE_OPAQUE_FD);
static_assert(cufile::kNvmeofSupportedBit == CU_FILE_NVMEOF_SUPPORTED);

}  // namespace
}  // namespace torte::cuda
