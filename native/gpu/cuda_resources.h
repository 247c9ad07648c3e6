// What Torte holds in the CUDA driver. It works in each GPU's primary context, which is the one
// that the CUDA runtime and so every framework uses, and leaves a thread's current context as it
// was. One thread at a time uses each object. Failures throw Refusal.
#pragma once

#include "gpu/cuda_driver.h"
#include "gpu/producers.h"

namespace torte::cuda {

class PrimaryContext {
 public:
  explicit PrimaryContext(int number) {
    check(api().device(&device_, number), "find a GPU");
    check(api().retain_context(&context_, device_), "open a GPU");
  }
  PrimaryContext(const PrimaryContext&) = delete;
  ~PrimaryContext() { api().release_context(device_); }

  // Makes one call with this context current.
  template <typename Call, typename... Arguments>
  Status run(Call call, Arguments... arguments) const {
    if (const Status status = api().push_context(context_); status != kSuccess) return status;
    const Status status = call(arguments...);
    Context popped;
    api().pop_context(&popped);
    return status;
  }

 private:
  Device device_;
  Context context_;
};

// Holds up none of the application's kernels, and waits only for those of its producers.
class CopyStream {
 public:
  explicit CopyStream(int device) : device_(device), context_(device) {
    check(context_.run(api().create_stream, &stream_, kNonBlockingStream), "create a CUDA stream");
  }
  ~CopyStream() { context_.run(api().destroy_stream, stream_); }

  void follow_producers() { cuda::follow_producers(device_, stream_, followed_); }

  void start_to_device(std::span<std::byte> to, const std::byte* from) {
    const auto address = reinterpret_cast<Address>(to.data());
    check(context_.run(api().to_device, address, from, to.size(), stream_), "copy to the GPU");
  }
  void start_to_host(std::byte* to, std::span<const std::byte> from) {
    const auto address = reinterpret_cast<Address>(from.data());
    check(context_.run(api().to_host, to, address, from.size(), stream_), "copy from the GPU");
  }
  void start_within(std::byte* to, std::span<const std::byte> from) {
    check(context_.run(api().within_device, reinterpret_cast<Address>(to),
                       reinterpret_cast<Address>(from.data()), from.size(), stream_),
          "copy within the GPU");
  }

  // No copy is running afterwards, even if it throws: a fault ends all of a context's work.
  void wait() { check(context_.run(api().wait_for_stream, stream_), "finish a GPU copy"); }

 private:
  const int device_;
  const PrimaryContext context_;
  Stream stream_;
  uint64_t followed_ = 0;
};

// Keeps host memory pinned, for every GPU.
class Pinning {
 public:
  Pinning(int device, std::span<std::byte> memory) : context_(device), memory_(memory.data()) {
    check(context_.run(api().pin, memory_, memory.size(), kPortablePinning),
          "pin a staging buffer");
  }
  ~Pinning() { context_.run(api().unpin, memory_); }

 private:
  const PrimaryContext context_;
  void* const memory_;
};

}  // namespace torte::cuda
