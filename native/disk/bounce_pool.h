// A pool of aligned bounce buffers for direct I/O. It is one mapping on huge pages, so that a
// buffer is few pieces to the device, and the lowest free run is taken, so that little of it is
// touched. Any thread may call it.
#pragma once

#include <bitset>
#include <memory>
#include <mutex>

#include "engine/memory.h"

namespace torte {

constexpr size_t kBouncePoolBytes = 64 << 20;

// Returns its memory when the last copy goes, which may be after the pool's owner has.
using BounceBuffer = std::shared_ptr<std::byte>;

class BouncePool : public std::enable_shared_from_this<BouncePool> {
 public:
  // Null if the pool has no such run.
  BounceBuffer take(size_t size_bytes);
  static BounceBuffer take_from_heap(size_t size_bytes);

 private:
  static constexpr size_t kUnitBytes = 64 << 10;

  void mark(size_t first, size_t count, bool used);

  const Mapping mapping_{kBouncePoolBytes, -1};
  std::mutex mutex_;
  std::bitset<kBouncePoolBytes / kUnitBytes> used_;
};

}  // namespace torte
