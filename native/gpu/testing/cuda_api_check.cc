// Compiles only if cuda_api.h agrees with NVIDIA's header in every symbol, signature and constant.
#include <cuda.h>

#include <string_view>
#include <type_traits>

#include "gpu/cuda_api.h"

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
static_assert(kPortablePinning == CU_MEMHOSTREGISTER_PORTABLE);

}  // namespace
}  // namespace torte::cuda
