// The calls of torte_client.h that concern GPUs.
#include "c_abi/failure.h"
#include "c_abi/torte_client.h"
#include "gpu/cuda_driver.h"
#include "gpu/producers.h"

namespace torte::c_abi {
extern "C" {

uint32_t torte_gpu_of(const void* address, torte_error* error) {
  return guarded<uint32_t>(error, 0, [&] { return cuda::device_of(address) + 1; });
}

int torte_after_stream(uint32_t gpu, void* stream, torte_error* error) {
  return guarded(error, -1, [&] {
    cuda::add_producer(static_cast<int>(gpu - 1), static_cast<cuda::Stream>(stream));
    return 0;
  });
}

}  // extern "C"
}  // namespace torte::c_abi
