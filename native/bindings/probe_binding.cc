// The Node binding that reports what this machine supports, for packages/engine/gpu.ts and `torte
// doctor`.
#include "bindings/addon.h"
#include "disk/disk_queue.h"
#include "gpu/cuda_driver.h"

namespace torte::bindings {
namespace {

Napi::Value gpu_names(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    auto names = Napi::Array::New(info.Env());
    for (const std::string& name : cuda::device_names()) names.Set(names.Length(), name);
    return names;
  });
}

void check_gpu_memory(const Napi::CallbackInfo& info) {
  guarded(info.Env(), [&] {
    bool lossless;
    const uint64_t address = info[1].As<Napi::BigInt>().Uint64Value(&lossless);
    cuda::check_device_memory(
        integer_of(info[0], "device", 0, INT32_MAX),
        {reinterpret_cast<const std::byte*>(address), integer_of(info[2], "length")});
  });
}

Napi::Value has_io_uring(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    Loop loop("torte-probe");
    return Napi::Boolean::New(info.Env(), make_ring_queue(loop, -1) != nullptr);
  });
}

}  // namespace

void export_probes(Napi::Env env, Napi::Object exports) {
  exports.Set("gpuNames", Napi::Function::New(env, gpu_names));
  exports.Set("checkGpuMemory", Napi::Function::New(env, check_gpu_memory));
  exports.Set("hasIoUring", Napi::Function::New(env, has_io_uring));
}

}  // namespace torte::bindings
