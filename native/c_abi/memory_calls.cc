// The calls of torte.h for memory. An address is checked against the process's mappings before it
// is accepted, since a transfer that followed a wrong one would crash on a thread of the engine.
#include <sys/mman.h>
#include <sys/utsname.h>

#include <cinttypes>
#include <cstdio>

#include "c_abi/failure.h"
#include "engine/medium.h"
#include "engine/memory.h"
#include "engine/preparation.h"
#include "rdma/rdma.h"

struct torte_memory {
  const pid_t process = getpid();
  std::optional<torte::Mapping> mapping;
  std::span<std::byte> bytes;
  // Last, so that these two end before the memory is freed.
  std::shared_ptr<void> declared;
  std::optional<torte::Preparation> preparation;
};

namespace torte::c_abi {
namespace {

constexpr uint64_t kMaxMemoryBytes = uint64_t{1} << 46;

void check_size(uint64_t size_bytes) {
  insist(size_bytes > 0 && size_bytes <= kMaxMemoryBytes,
         "the size of memory must be from 1 byte to 64 TiB");
}

// A GPU's addresses are mapped too, but without access, which only /proc tells.
bool is_writable(uintptr_t at, uintptr_t end) {
  const std::unique_ptr<FILE, int (*)(FILE*)> maps(std::fopen("/proc/self/maps", "re"), fclose);
  if (!maps) {
    const uintptr_t page = at - at % page_bytes();
    return msync(reinterpret_cast<void*>(page), end - page, MS_ASYNC) == 0;
  }
  uintptr_t from, to;
  char reads, writes;
  const char* line = "%" SCNxPTR "-%" SCNxPTR " %c%c%*[^\n]";
  while (at < end && std::fscanf(maps.get(), line, &from, &to, &reads, &writes) == 4) {
    if (from <= at && at < to && reads == 'r' && writes == 'w') at = to;
  }
  return at >= end;
}

// Before Linux 5.12 a fork makes even the pages that a NIC has pinned copy-on-write, after which
// the parent and its NIC may be using different ones.
bool is_safe_to_inherit() {
  utsname system{};
  int major = 0, minor = 0;
  if (uname(&system) == 0) std::sscanf(system.release, "%d.%d", &major, &minor);
  return std::pair(major, minor) >= std::pair(5, 12) || access("/dev/infiniband", F_OK) != 0;
}

torte_memory* make_ready(std::unique_ptr<torte_memory> memory, std::span<std::byte> bytes) {
  close_descriptors_in_children();
  memory->bytes = bytes;
  memory->declared = rdma::declare_memory(bytes);
  return memory.release();
}

}  // namespace

extern "C" {

torte_memory* torte_allocate(uint64_t size_bytes, torte_error* error) {
  return guarded<torte_memory*>(error, nullptr, [&] {
    check_size(size_bytes);
    auto memory = std::make_unique<torte_memory>();
    const auto bytes = memory->mapping.emplace(size_bytes, -1).bytes();
    prepare_memory(bytes);
    if (is_safe_to_inherit()) madvise(bytes.data(), bytes.size(), MADV_DOFORK);
    return make_ready(std::move(memory), bytes);
  });
}

torte_memory* torte_register(void* data, uint64_t size_bytes, torte_error* error) {
  return guarded<torte_memory*>(error, nullptr, [&] {
    check_size(size_bytes);
    const auto at = reinterpret_cast<uintptr_t>(data);
    if (!within(at, size_bytes, UINTPTR_MAX) || !is_writable(at, at + size_bytes)) {
      char range[64];
      std::snprintf(range, sizeof range, "%" PRIu64 " bytes at 0x%" PRIxPTR, size_bytes, at);
      throw std::invalid_argument(std::string("cannot register ") + range +
                                  ": not all of it is mapped and writable in this process; give "
                                  "the address and length of host memory that is still allocated");
    }
    const std::span bytes(static_cast<std::byte*>(data), size_bytes);
    auto memory = std::make_unique<torte_memory>();
    memory->preparation.emplace(bytes);
    return make_ready(std::move(memory), bytes);
  });
}

void* torte_address_of(const torte_memory* memory) {
  return memory ? memory->bytes.data() : nullptr;
}

void torte_release(torte_memory* memory) {
  // A forked child must leave its parent's NICs alone, and may not have inherited the mapping.
  if (memory && memory->process == getpid()) delete memory;
}

}  // extern "C"

}  // namespace torte::c_abi
