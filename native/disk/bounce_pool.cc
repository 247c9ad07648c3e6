#include "disk/bounce_pool.h"

#include "disk/disk_header.h"

namespace torte {

BounceBuffer BouncePool::take(size_t size_bytes) {
  const size_t count = (size_bytes + kUnitBytes - 1) / kUnitBytes;
  std::unique_lock lock(mutex_);
  size_t first = 0;
  for (size_t unit = 0; unit < first + count; unit++) {
    if (unit == used_.size()) return nullptr;
    if (used_[unit]) first = unit + 1;
  }
  mark(first, count, true);
  lock.unlock();
  return {&mapping_.bytes()[first * kUnitBytes],
          [pool = shared_from_this(), first, count](std::byte*) {
            std::lock_guard held(pool->mutex_);
            pool->mark(first, count, false);
          }};
}

BounceBuffer BouncePool::take_from_heap(size_t size_bytes) {
  static constexpr std::align_val_t kAlignment{kDiskBlockBytes};
  return {static_cast<std::byte*>(operator new(size_bytes, kAlignment)),
          [](std::byte* bytes) { operator delete(bytes, kAlignment); }};
}

void BouncePool::mark(size_t first, size_t count, bool used) {
  for (size_t unit = first; unit < first + count; unit++) used_[unit] = used;
}

}  // namespace torte
