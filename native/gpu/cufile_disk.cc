#include "gpu/cufile_disk.h"

#include <dlfcn.h>

#include <set>

#include "gpu/vram_staging.h"

namespace torte {
namespace cufile {
namespace {

std::optional<Api> load_library() {
  void* library = dlopen("libcufile.so.0", RTLD_NOW | RTLD_LOCAL);
  if (!library) return std::nullopt;
  Api calls{};
#define TORTE_CUFILE_LOAD(ours, theirs, ...)                                   \
  calls.ours = reinterpret_cast<decltype(Api::ours)>(dlsym(library, #theirs)); \
  if (!calls.ours) return std::nullopt;
  TORTE_CUFILE_CALLS(TORTE_CUFILE_LOAD)
#undef TORTE_CUFILE_LOAD
  Properties properties{};
  const bool direct = calls.open_driver().error == kSuccess &&
                      calls.properties(&properties).error == kSuccess &&
                      (properties.supported >> kNvmeofSupportedBit & 1);
  return direct ? std::optional(calls) : std::nullopt;
}

const std::optional<Api>& library() {
  static const auto calls = load_library();
  return calls;
}

// If this fails, cuFile goes through GPU buffers of its own.
void register_once(std::span<std::byte> staging) {
  static std::mutex mutex;
  static auto& registered = *new std::set<const std::byte*>;
  std::lock_guard lock(mutex);
  if (registered.insert(staging.data()).second) {
    library()->register_buffer(staging.data(), staging.size(), 0);
  }
}

// Answers as pread and pwrite do.
ssize_t move_bytes(Handle file, const DiskCall& call) {
  const VramStaging& staging = VramStaging::holding(call.bytes.data());
  // cuFile wants the address that was registered, and an offset from it.
  std::byte* base = staging.bytes().data();
  const off_t within = call.bytes.data() - base;
  ssize_t count = -1;
  int error = EIO;
  staging.context().run([&] {
    register_once(staging.bytes());
    count = call.kind == DiskCall::Kind::read
                ? library()->read(file, base, call.bytes.size(), call.offset, within)
                : library()->write(file, base, call.bytes.size(), call.offset, within);
    // Below -1 it is an error of cuFile's own.
    if (count == -1 && errno != 0) error = errno;
    return cuda::kSuccess;
  });
  errno = error;
  return count;
}

}  // namespace
}  // namespace cufile

std::unique_ptr<CufileDisk> CufileDisk::open(int device) {
  if (!cufile::library()) return nullptr;
  cufile::Descriptor descriptor{};
  descriptor.type = cufile::kFdDescriptor;
  descriptor.fd = device;
  cufile::Handle handle;
  if (cufile::library()->register_file(&handle, &descriptor).error != cufile::kSuccess) {
    return nullptr;
  }
  return std::unique_ptr<CufileDisk>(new CufileDisk(device, handle));
}

CufileDisk::CufileDisk(int device, cufile::Handle handle)
    : handle_(handle, cufile::library()->deregister_file),
      io_(device, kDiskBlockBytes, [handle](Loop& loop, int file) {
        return make_moving_queue(loop, file, [handle](const DiskCall& call) {
          return cufile::move_bytes(handle, call);
        });
      }) {}

}  // namespace torte
