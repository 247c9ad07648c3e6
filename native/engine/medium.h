// The storage behind a segment, as the server sees it. Any thread may call a Medium.
#pragma once

#include <cstdint>
#include <span>

#include "engine/fd.h"
#include "engine/memory.h"

namespace torte {

class Medium {
 public:
  virtual ~Medium() = default;

  // The whole segment, where this process can address it.
  virtual std::span<std::byte> memory() const = 0;

  // A sealed memory file with the same bytes, or -1. Without one, shm declines the segment and
  // replies are copied instead of lent.
  virtual int shared_file() const { return -1; }
};

class DramMedium final : public Medium {
 public:
  // Takes no memory yet. Throws SystemError.
  explicit DramMedium(size_t size_bytes);

  // Takes all of the memory, which is slow. Throws SystemError if there is too little.
  void fill();

  std::span<std::byte> memory() const override { return mapping_.bytes(); }
  int shared_file() const override { return file_.get(); }

 private:
  Fd file_;
  Mapping mapping_;
};

// Memory that its owner keeps mapped until the segment is withdrawn.
class BorrowedMedium final : public Medium {
 public:
  explicit BorrowedMedium(std::span<std::byte> memory) : memory_(memory) {}

  std::span<std::byte> memory() const override { return memory_; }

 private:
  const std::span<std::byte> memory_;
};

constexpr bool within(uint64_t offset, uint64_t length, uint64_t size) {
  return offset <= size && length <= size - offset;
}

}  // namespace torte
