// A libcuda.so.1 for machines without a GPU, built against NVIDIA's header. It has two devices and
// is unforgiving where the real one is: the CPU faults on a device pointer, a stream copies later
// and on its own thread, a call needs the right current context, and after a kernel has faulted
// every call in that context fails. Its one kernel always faults. Unlike the real one it refuses an
// asynchronous copy with pageable memory, which would only be slow there.
#include <cuda.h>
#include <sys/mman.h>

#include <atomic>
#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <deque>
#include <fstream>
#include <functional>
#include <future>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

struct CUctx_st {
  std::atomic<int> retained = 0;
  std::atomic<CUresult> fault = CUDA_SUCCESS;
};

struct CUstream_st {
  explicit CUstream_st(CUcontext owner) : context(owner), thread([this] { work(); }) {}

  void work() {
    std::unique_lock lock(mutex);
    for (;;) {
      changed.wait(lock, [&] { return destroyed || !copies.empty(); });
      if (copies.empty()) return;
      const auto copy = copies.front();
      lock.unlock();
      std::this_thread::sleep_for(std::chrono::microseconds(500));
      if (context->fault == CUDA_SUCCESS) copy();
      lock.lock();
      copies.pop_front();
      changed.notify_all();
    }
  }

  const CUcontext context;
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::function<void()>> copies;
  bool destroyed = false;
  std::thread thread;
};

struct CUevent_st {
  const CUcontext context;
  // Of its latest recording.
  std::shared_future<void> reached;
};

namespace {

constexpr int kDevices = 2;

struct Range {
  CUdeviceptr start;
  size_t size;
  // Null for pinned host memory.
  char* backing;
  int device;
};

std::atomic<bool> initialized = false;
CUctx_st contexts[kDevices];
thread_local std::vector<CUcontext> context_stack;
std::mutex ranges_mutex;
// Never destroyed, since threads may be copying at exit.
auto& ranges = *new std::map<CUdeviceptr, Range>;

CUdeviceptr address_of(const void* pointer) { return reinterpret_cast<CUdeviceptr>(pointer); }

// All zeros unless one range holds all of it.
Range range_of(CUdeviceptr address, size_t size) {
  std::lock_guard lock(ranges_mutex);
  const auto after = ranges.upper_bound(address);
  if (after == ranges.begin()) return {};
  const Range& range = std::prev(after)->second;
  return address + size <= range.start + range.size ? range : Range{};
}

char* backing_of(CUdeviceptr address, size_t size) {
  const Range range = range_of(address, size);
  return range.backing ? range.backing + (address - range.start) : nullptr;
}

CUresult device_status(int device) {
  if (!initialized) return CUDA_ERROR_NOT_INITIALIZED;
  return device >= 0 && device < kDevices ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

CUresult context_status() {
  if (!initialized) return CUDA_ERROR_NOT_INITIALIZED;
  if (context_stack.empty()) return CUDA_ERROR_INVALID_CONTEXT;
  if (context_stack.back()->retained == 0) return CUDA_ERROR_CONTEXT_IS_DESTROYED;
  return context_stack.back()->fault;
}

CUresult add_range(const void* start, size_t size, char* backing) {
  const int device = context_stack.back() - contexts;
  std::lock_guard lock(ranges_mutex);
  const Range range{address_of(start), size, backing, device};
  return ranges.emplace(range.start, range).second ? CUDA_SUCCESS
                                                   : CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED;
}

CUresult copy_now(void* to, const void* from, size_t size) {
  if (const CUresult status = context_status()) return status;
  if (!to || !from) return CUDA_ERROR_INVALID_VALUE;
  std::memcpy(to, from, size);
  return CUDA_SUCCESS;
}

// Each context has a default stream, which here does not wait for any other.
CUstream resolve(CUstream stream) {
  if (stream != nullptr && stream != CU_STREAM_LEGACY && stream != CU_STREAM_PER_THREAD)
    return stream;
  static auto& defaults = *new std::map<CUcontext, CUstream_st>;
  std::lock_guard lock(ranges_mutex);
  return &defaults.try_emplace(context_stack.back(), context_stack.back()).first->second;
}

CUresult queue_on(CUstream given, std::function<void()> work) {
  if (const CUresult status = context_status()) return status;
  const CUstream stream = resolve(given);
  if (stream->context != context_stack.back()) return CUDA_ERROR_INVALID_HANDLE;
  std::lock_guard lock(stream->mutex);
  stream->copies.push_back(std::move(work));
  stream->changed.notify_all();
  return CUDA_SUCCESS;
}

CUresult copy_later(void* to, const void* from, size_t size, const void* host, CUstream stream) {
  if (const CUresult status = context_status()) return status;
  const bool pageable = host && range_of(address_of(host), size).size == 0;
  if (!to || !from || pageable) return CUDA_ERROR_INVALID_VALUE;
  return queue_on(stream, [=] { std::memcpy(to, from, size); });
}

}  // namespace

// For stand_in_peer_memory.cc.
void stand_in_expose_memory(bool exposed) {
  std::lock_guard lock(ranges_mutex);
  for (const auto& [start, range] : ranges) {
    if (!range.backing || range.device != 0) continue;
    mprotect(reinterpret_cast<void*>(start), range.size,
             exposed ? PROT_READ | PROT_WRITE : PROT_NONE);
  }
}

CUresult cuInit(unsigned flags) {
  if (flags != 0) return CUDA_ERROR_INVALID_VALUE;
  const char* visible = std::getenv("CUDA_VISIBLE_DEVICES");
  if (visible && !*visible) return CUDA_ERROR_NO_DEVICE;
  initialized = true;
  return CUDA_SUCCESS;
}

CUresult cuGetErrorName(CUresult status, const char** name) {
#define NAMED(error) \
  { error, #error }
  const std::pair<CUresult, const char*> names[] = {
      NAMED(CUDA_ERROR_INVALID_VALUE),  NAMED(CUDA_ERROR_NOT_INITIALIZED),
      NAMED(CUDA_ERROR_NO_DEVICE),      NAMED(CUDA_ERROR_INVALID_CONTEXT),
      NAMED(CUDA_ERROR_INVALID_HANDLE), NAMED(CUDA_ERROR_LAUNCH_FAILED)};
  *name = nullptr;
  for (const auto& [error, text] : names) {
    if (error == status) *name = text;
  }
  return *name ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}

CUresult cuDeviceGetCount(int* count) {
  *count = kDevices;
  return device_status(0);
}

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
  *device = ordinal;
  return device_status(ordinal);
}

CUresult cuDeviceGetName(char* name, int size, CUdevice device) {
  std::snprintf(name, size, "Stand-in %d", device);
  return device_status(device);
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
  if (const CUresult status = device_status(device)) return status;
  *context = &contexts[device];
  contexts[device].retained++;
  return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRelease(CUdevice device) {
  if (const CUresult status = device_status(device)) return status;
  if (contexts[device].retained == 0) return CUDA_ERROR_INVALID_CONTEXT;
  contexts[device].retained--;
  return CUDA_SUCCESS;
}

CUresult cuCtxPushCurrent(CUcontext context) {
  if (!context) return CUDA_ERROR_INVALID_CONTEXT;
  context_stack.push_back(context);
  return CUDA_SUCCESS;
}

CUresult cuCtxPopCurrent(CUcontext* context) {
  if (context_stack.empty()) return CUDA_ERROR_INVALID_CONTEXT;
  if (context) *context = context_stack.back();
  context_stack.pop_back();
  return CUDA_SUCCESS;
}

CUresult cuCtxGetCurrent(CUcontext* context) {
  *context = context_stack.empty() ? nullptr : context_stack.back();
  return device_status(0);
}

CUresult cuCtxSynchronize() { return context_status(); }

CUresult cuStreamCreate(CUstream* stream, unsigned) {
  if (const CUresult status = context_status()) return status;
  *stream = new CUstream_st(context_stack.back());
  return CUDA_SUCCESS;
}

CUresult cuStreamSynchronize(CUstream stream) {
  std::unique_lock lock(stream->mutex);
  stream->changed.wait(lock, [&] { return stream->copies.empty(); });
  return stream->context->fault;
}

CUresult cuStreamDestroy(CUstream stream) {
  {
    std::lock_guard lock(stream->mutex);
    stream->destroyed = true;
    stream->changed.notify_all();
  }
  stream->thread.join();
  delete stream;
  return CUDA_SUCCESS;
}

CUresult cuEventCreate(CUevent* event, unsigned) {
  if (const CUresult status = context_status()) return status;
  *event = new CUevent_st{context_stack.back(), {}};
  return CUDA_SUCCESS;
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  if (const CUresult status = context_status()) return status;
  if (event->context != context_stack.back()) return CUDA_ERROR_INVALID_HANDLE;
  // Work that a fault discards breaks the promise, which also ends a wait.
  const auto reached = std::make_shared<std::promise<void>>();
  event->reached = reached->get_future();
  return queue_on(stream, [reached] { reached->set_value(); });
}

CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned) {
  return queue_on(stream, [reached = event->reached] {
    if (reached.valid()) reached.wait();
  });
}

CUresult cuLaunchHostFunc(CUstream stream, CUhostFn function, void* argument) {
  return queue_on(stream, [=] { function(argument); });
}

CUresult cuMemAlloc(CUdeviceptr* address, size_t size) {
  if (const CUresult status = context_status()) return status;
  void* start = mmap(nullptr, size, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return CUDA_ERROR_OUT_OF_MEMORY;
  *address = address_of(start);
  // A second view of the same pages.
  void* backing = mremap(start, 0, size, MREMAP_MAYMOVE);
  if (mprotect(backing, size, PROT_READ | PROT_WRITE) != 0) return CUDA_ERROR_OUT_OF_MEMORY;
  return add_range(start, size, static_cast<char*>(backing));
}

CUresult cuMemHostRegister(void* memory, size_t size, unsigned) {
  if (const CUresult status = context_status()) return status;
  return add_range(memory, size, nullptr);
}

CUresult cuMemHostUnregister(void* memory) {
  if (const CUresult status = context_status()) return status;
  std::lock_guard lock(ranges_mutex);
  return ranges.erase(address_of(memory)) ? CUDA_SUCCESS : CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED;
}

CUresult cuMemcpyHtoD(CUdeviceptr to, const void* from, size_t size) {
  return copy_now(backing_of(to, size), from, size);
}

CUresult cuMemcpyDtoH(void* to, CUdeviceptr from, size_t size) {
  return copy_now(to, backing_of(from, size), size);
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void* from, size_t size, CUstream stream) {
  return copy_later(backing_of(to, size), from, size, from, stream);
}

CUresult cuMemcpyDtoHAsync(void* to, CUdeviceptr from, size_t size, CUstream stream) {
  return copy_later(to, backing_of(from, size), size, to, stream);
}

CUresult cuMemcpyDtoDAsync(CUdeviceptr to, CUdeviceptr from, size_t size, CUstream stream) {
  if (const char* log = std::getenv("STAND_IN_COPY_LOG")) {
    std::ofstream(log, std::ios::app) << "within " << size << '\n';
  }
  return copy_later(backing_of(to, size), backing_of(from, size), size, nullptr, stream);
}

CUresult cuPointerGetAttributes(unsigned count, CUpointer_attribute* attributes, void** answers,
                                CUdeviceptr address) {
  const Range range = range_of(address, 1);
  const unsigned type = range.backing ? CU_MEMORYTYPE_DEVICE : CU_MEMORYTYPE_HOST;
  for (unsigned i = 0; i < count; i++) {
    switch (attributes[i]) {
      case CU_POINTER_ATTRIBUTE_MEMORY_TYPE:
        *static_cast<unsigned*>(answers[i]) = range.size > 0 ? type : 0;
        break;
      case CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL:
        *static_cast<int*>(answers[i]) = range.device;
        break;
      case CU_POINTER_ATTRIBUTE_RANGE_START_ADDR:
        *static_cast<CUdeviceptr*>(answers[i]) = range.start;
        break;
      case CU_POINTER_ATTRIBUTE_RANGE_SIZE:
        *static_cast<size_t*>(answers[i]) = range.size;
        break;
      default:
        return CUDA_ERROR_INVALID_VALUE;
    }
  }
  return device_status(0);
}

CUresult cuModuleLoadData(CUmodule*, const void*) { return context_status(); }

CUresult cuModuleGetFunction(CUfunction*, CUmodule, const char*) { return context_status(); }

CUresult cuLaunchKernel(CUfunction, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned,
                        unsigned, CUstream, void**, void**) {
  if (const CUresult status = context_status()) return status;
  context_stack.back()->fault = CUDA_ERROR_LAUNCH_FAILED;
  return CUDA_SUCCESS;
}
