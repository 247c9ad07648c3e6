// An addon that plays the application in test/client/gpu.test.ts: it owns GPU memory, through
// whichever libcuda.so.1 the loader finds. Its types are in test/testing/clients/gpu.ts.
#include <cuda.h>
#include <node_api.h>

#include <cstdint>
#include <stdexcept>
#include <string>

namespace {

void check(CUresult status) {
  if (status != CUDA_SUCCESS) throw std::runtime_error("CUDA error " + std::to_string(status));
}

// Every function takes a device, and runs with its context current.
class Call {
 public:
  Call(napi_env environment, napi_callback_info info) : env(environment) {
    size_t count = 3;
    napi_get_cb_info(env, info, &count, arguments_, nullptr, nullptr);
    CUdevice device;
    CUcontext context;
    check(cuInit(0));
    check(cuDeviceGet(&device, integer(0)));
    check(cuDevicePrimaryCtxRetain(&context, device));
    check(cuCtxGetCurrent(&found_current));
    check(cuCtxPushCurrent(context));
  }
  ~Call() { cuCtxPopCurrent(nullptr); }

  int64_t integer(int index) const {
    int64_t value = 0;
    napi_get_value_int64(env, arguments_[index], &value);
    return value;
  }
  CUdeviceptr address() const {
    uint64_t value = 0;
    bool lossless;
    napi_get_value_bigint_uint64(env, arguments_[1], &value, &lossless);
    return value;
  }
  std::pair<void*, size_t> bytes() const {
    std::pair<void*, size_t> bytes;
    napi_get_buffer_info(env, arguments_[2], &bytes.first, &bytes.second);
    return bytes;
  }

  const napi_env env;
  CUcontext found_current = nullptr;
  napi_value result = nullptr;

 private:
  napi_value arguments_[3];
};

void allocate(Call& call) {
  CUdeviceptr address;
  check(cuMemAlloc(&address, call.integer(1)));
  napi_create_bigint_uint64(call.env, address, &call.result);
}

void upload(Call& call) {
  check(cuMemcpyHtoD(call.address(), call.bytes().first, call.bytes().second));
  // From pageable memory the copy may return before it has landed.
  check(cuCtxSynchronize());
}

void download(Call& call) {
  check(cuMemcpyDtoH(call.bytes().first, call.address(), call.bytes().second));
}

void count(Call& call) {
  int devices;
  check(cuDeviceGetCount(&devices));
  napi_create_int32(call.env, devices, &call.result);
}

void has_current_context(Call& call) {
  napi_get_boolean(call.env, call.found_current != nullptr, &call.result);
}

void fault(Call&) {
  CUmodule module = nullptr;
  CUfunction kernel = nullptr;
  check(cuModuleLoadData(&module,
                         ".version 6.0\n.target sm_50\n.address_size 64\n"
                         ".visible .entry fault() { trap; }\n"));
  check(cuModuleGetFunction(&kernel, module, "fault"));
  check(cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, nullptr, nullptr, nullptr));
  if (cuCtxSynchronize() == CUDA_SUCCESS) throw std::runtime_error("the kernel did not fault");
}

template <void (*Body)(Call&)>
void offer(napi_env env, napi_value exports, const char* name) {
  const auto guarded = [](napi_env env, napi_callback_info info) -> napi_value {
    try {
      Call call(env, info);
      Body(call);
      return call.result;
    } catch (const std::exception& error) {
      napi_throw_error(env, nullptr, error.what());
      return nullptr;
    }
  };
  napi_value function;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, guarded, nullptr, &function);
  napi_set_named_property(env, exports, name, function);
}

}  // namespace

NAPI_MODULE_INIT() {
  offer<allocate>(env, exports, "allocate");
  offer<upload>(env, exports, "upload");
  offer<download>(env, exports, "download");
  offer<count>(env, exports, "count");
  offer<has_current_context>(env, exports, "hasCurrentContext");
  offer<fault>(env, exports, "fault");
  return exports;
}
