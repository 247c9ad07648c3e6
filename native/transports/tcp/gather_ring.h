// Room in which scattered payloads are made contiguous, so that they can be lent to the kernel as a
// few large pieces. Room is given back in the order in which it was taken. Belongs to its
// connection's thread.
#pragma once

#include <optional>
#include <utility>

#include "engine/fd.h"
#include "engine/memory.h"

namespace torte {

class GatherRing {
 public:
  // False if there is no memory for it.
  bool available() {
    try {
      if (!std::exchange(tried_, true)) memory_.emplace(kBytes, -1);
    } catch (const SystemError&) {
      // The caller copies instead.
    }
    return memory_.has_value();
  }

  bool has_room(size_t bytes) const { return start_for(bytes) + bytes - freed_ <= kBytes; }

  // It must be available, and have room.
  std::span<std::byte> take(size_t bytes) {
    const uint64_t start = start_for(bytes);
    taken_ = start + bytes;
    return memory_->bytes().subspan(start % kBytes, bytes);
  }

  // For the oldest that is still taken. What was skipped before it is freed too.
  void give_back(std::span<std::byte> room) {
    const size_t offset = room.data() - memory_->bytes().data();
    freed_ += (offset - freed_) % kBytes + room.size();
  }

  // The kernel may still hold the pages, so they are never written again.
  void reset() {
    memory_.reset();
    tried_ = false;
    taken_ = freed_ = 0;
  }

 private:
  // Four of the largest requests, and little enough to stay in the cache.
  static constexpr size_t kBytes = kHugePageBytes;
  static constexpr size_t kAlignmentBytes = 64;

  uint64_t start_for(size_t bytes) const {
    const uint64_t start = taken_ + -taken_ % kAlignmentBytes;
    return start % kBytes + bytes <= kBytes ? start : start + -start % kBytes;
  }

  std::optional<Mapping> memory_;
  bool tried_ = false;
  // Positions that only rise.
  uint64_t taken_ = 0;
  uint64_t freed_ = 0;
};

}  // namespace torte
