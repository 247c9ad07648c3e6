// The storage behind a segment, as the server sees it. Any thread may call a Medium.
#pragma once

#include <cstdint>
#include <span>

#include "engine/fd.h"
#include "engine/memory.h"

namespace torte {

class DiskIo;

class Medium {
 public:
  virtual ~Medium() = default;

  // Takes the room for the segment, which is slow. Call it once, before the segment is served.
  virtual void fill() {}

  // The whole segment, where this process can address it. Empty for a disk.
  virtual std::span<std::byte> memory() const = 0;
  virtual uint64_t size_bytes() const { return memory().size(); }

  // The way to the bytes, if they are not memory.
  virtual DiskIo* disk() const { return nullptr; }

  // A memory file that begins with the same bytes, or -1. Without one, shm declines the segment
  // and replies are copied instead of lent.
  virtual int shared_file() const { return -1; }
};

class DramMedium final : public Medium {
 public:
  // Takes no memory yet. Throws SystemError.
  explicit DramMedium(size_t size_bytes);
  // Over the start of a file in tmpfs, touching none of it. The caller's descriptor, and any lock
  // on it, stay the caller's. A file whose pages are all there needs no fill().
  DramMedium(size_t size_bytes, int named_file);

  // Throws SystemError if there is too little memory.
  void fill() override;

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
