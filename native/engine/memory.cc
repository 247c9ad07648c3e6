#include "engine/memory.h"

#include <sys/mman.h>

#include <cstdint>

#include "engine/fd.h"

namespace torte {
namespace {

// Newer than some C libraries' headers.
constexpr int kPopulateRead = 22;
constexpr int kPopulateWrite = 23;
constexpr int kCollapse = 25;

std::byte* align_up(std::byte* address, size_t alignment) {
  return address + (-reinterpret_cast<uintptr_t>(address) & (alignment - 1));
}

std::span<std::byte> whole_pages(std::span<std::byte> memory) {
  if (memory.size() < 2 * page_bytes()) return {};
  std::byte* begin = align_up(memory.data(), page_bytes());
  return {begin, (memory.data() + memory.size() - begin) & ~(page_bytes() - 1)};
}

}  // namespace

size_t page_bytes() {
  static const size_t bytes = sysconf(_SC_PAGESIZE);
  return bytes;
}

Mapping::Mapping(size_t size_bytes, int fd) {
  const auto failure = [&](int error) {
    return SystemError(error, "cannot map " + std::to_string(size_bytes) + " bytes");
  };
  const NoFork no_fork;
  const size_t alignment = size_bytes >= kHugePageBytes ? kHugePageBytes : page_bytes();
  const size_t room_bytes = size_bytes + alignment;
  void* reserved = mmap(nullptr, room_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (reserved == MAP_FAILED) throw failure(errno);
  auto* room = static_cast<std::byte*>(reserved);
  std::byte* begin = align_up(room, alignment);
  const int flags = MAP_FIXED | (fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED);
  if (mmap(begin, size_bytes, PROT_READ | PROT_WRITE, flags, fd, 0) == MAP_FAILED) {
    const int error = errno;
    munmap(room, room_bytes);
    throw failure(error);
  }
  std::byte* end = align_up(begin + size_bytes, page_bytes());
  if (begin > room) munmap(room, begin - room);
  munmap(end, align_up(room + room_bytes, page_bytes()) - end);
  bytes_ = {begin, size_bytes};
  madvise(begin, size_bytes, MADV_HUGEPAGE);
  // A child would share a writer's lock, and would make private pages copy-on-write.
  madvise(begin, size_bytes, MADV_DONTFORK);
}

Mapping::~Mapping() { munmap(bytes_.data(), bytes_.size()); }

void prepare_memory(std::span<std::byte> memory) {
  const auto pages = whole_pages(memory);
  if (pages.empty()) return;
  prefer_huge_pages(pages);
  madvise(pages.data(), pages.size(), kPopulateWrite);
  if (pages.size() >= kHugePageBytes) collapse_pages(pages);
}

void prefer_huge_pages(std::span<std::byte> memory) {
  const auto pages = whole_pages(memory);
  if (pages.size() >= kHugePageBytes) madvise(pages.data(), pages.size(), MADV_HUGEPAGE);
}

// Shared memory needs no write fault after a read fault, and read faults map many pages at a time.
void map_pages(std::span<std::byte> memory) {
  madvise(memory.data(), memory.size(), kPopulateRead);
}

void collapse_pages(std::span<std::byte> memory) {
  madvise(memory.data(), memory.size(), kCollapse);
}

}  // namespace torte
