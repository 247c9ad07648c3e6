// Memory mappings with one owner. A large one begins on a huge-page boundary, or the kernel could
// not use huge pages.
#pragma once

#include <cstddef>
#include <span>

namespace torte {

constexpr size_t kHugePageBytes = 2 << 20;

size_t page_bytes();

class Mapping {
 public:
  // Shared if `fd` is a descriptor, and private zeroed memory if it is -1. Throws SystemError.
  Mapping(size_t size_bytes, int fd);
  Mapping(const Mapping&) = delete;
  ~Mapping();

  std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::span<std::byte> bytes_;
};

// These four are advice: they change no byte, and a kernel that lacks them only costs speed.

// Faults in private memory for writing, on huge pages where whole ones fit.
// It takes up to seconds for each GiB, since pages that are in use already must be copied.
void prepare_memory(std::span<std::byte> memory);

// Makes later faults in private memory take huge pages. It returns at once.
void prefer_huge_pages(std::span<std::byte> memory);

// Builds the page tables of page-aligned shared memory in one call instead of a fault a page.
void map_pages(std::span<std::byte> memory);

// Gathers page-aligned memory into huge pages; works on shared memory even where they are off.
void collapse_pages(std::span<std::byte> memory);

}  // namespace torte
