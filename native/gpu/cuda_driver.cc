#include "gpu/cuda_driver.h"

#include <dlfcn.h>

#include <iterator>
#include <sstream>
#include <stdexcept>

#include "engine/fd.h"

namespace torte::cuda {
namespace {

struct Driver {
  Api calls;
  int devices;
};

Refusal no_gpu(const std::string& reason, const char* remedy) {
  return {"UNSUPPORTED", "GPU memory cannot be used (" + reason + "): " + remedy};
}

std::string status_name(const Api& calls, Status status) {
  const char* name = nullptr;
  return calls.error_name(status, &name) == kSuccess ? name : "error " + std::to_string(status);
}

Driver load_driver() {
  void* library = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
  if (!library) {
    throw no_gpu(dlerror(), "install NVIDIA's driver, or start the container with --gpus");
  }
  Driver driver{};
#define TORTE_CUDA_LOAD(ours, theirs, symbol, ...)                                    \
  driver.calls.ours = reinterpret_cast<decltype(Api::ours)>(dlsym(library, #symbol)); \
  if (!driver.calls.ours)                                                             \
    throw no_gpu("the driver lacks " #symbol, "upgrade it to CUDA 11 or later");
  TORTE_CUDA_CALLS(TORTE_CUDA_LOAD)
#undef TORTE_CUDA_LOAD
  Status status = driver.calls.init(0);
  if (status == kSuccess) status = driver.calls.device_count(&driver.devices);
  if (status != kSuccess || driver.devices == 0) {
    throw no_gpu(status == kSuccess ? "there is no GPU" : status_name(driver.calls, status),
                 "check nvidia-smi and CUDA_VISIBLE_DEVICES");
  }
  return driver;
}

// After a failure the next call tries again.
const Driver& loaded_driver() {
  static const Driver driver = load_driver();
  return driver;
}

}  // namespace

const Api& api() { return loaded_driver().calls; }

void check(Status status, const char* what) {
  if (status == kSuccess) return;
  throw Refusal("UNAVAILABLE", std::string("cannot ") + what + " (" + status_name(api(), status) +
                                   "): if a kernel has faulted, restart the process");
}

std::vector<std::string> device_names() {
  std::vector<std::string> names;
  for (int number = 0; number < loaded_driver().devices; number++) {
    Device device;
    char name[256] = {};
    check(api().device(&device, number), "find a GPU");
    check(api().device_name(name, sizeof name - 1, device), "name a GPU");
    names.emplace_back(name);
  }
  return names;
}

int device_of(const void* address) {
  unsigned type = 0;
  int owner = -1;
  Attribute asked[] = {kMemoryType, kDeviceOrdinal};
  void* answers[] = {&type, &owner};
  check(api().pointer_attributes(std::size(asked), asked, answers,
                                 reinterpret_cast<Address>(address)),
        "look up a GPU address");
  if (type == kDeviceMemoryType) return owner;
  std::ostringstream text;
  text << "the array at " << address
       << " is not GPU memory of this process: pass a live allocation";
  throw std::invalid_argument(text.str());
}

void check_device_memory(int device, std::span<const std::byte> memory) {
  const int devices = loaded_driver().devices;
  if (device < 0 || device >= devices) {
    throw std::invalid_argument("there is no GPU " + std::to_string(device) +
                                ": this process sees GPUs 0 to " + std::to_string(devices - 1));
  }
  if (memory.empty()) return;

  const auto address = reinterpret_cast<Address>(memory.data());
  const auto refuse = [&](const std::string& problem) {
    std::ostringstream text;
    text << "the DeviceBuffer at 0x" << std::hex << address << ' ' << problem;
    throw std::invalid_argument(text.str());
  };
  unsigned type = 0;
  int owner = -1;
  Address start = 0;
  size_t size = 0;
  Attribute asked[] = {kMemoryType, kDeviceOrdinal, kRangeStart, kRangeSize};
  void* answers[] = {&type, &owner, &start, &size};
  // For an address that it does not know, this call succeeds and answers with zeros.
  check(api().pointer_attributes(std::size(asked), asked, answers, address),
        "look up a GPU address");
  if (type != kDeviceMemoryType) {
    refuse(
        "is not GPU memory of this process: pass a live allocation, and host memory as a Buffer");
  }
  if (owner != device) {
    refuse("is on GPU " + std::to_string(owner) + ", not GPU " + std::to_string(device));
  }
  if (const size_t room = start + size - address; memory.size() > room) {
    refuse("has a length of " + std::to_string(memory.size()) + ", but its allocation ends after " +
           std::to_string(room) + " bytes");
  }
}

}  // namespace torte::cuda
