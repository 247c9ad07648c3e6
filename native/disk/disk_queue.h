// The interface for asynchronous I/O on one file, implemented on io_uring and on threads. A queue
// belongs to one loop's thread, and is destroyed only when nothing is in flight.
#pragma once

#include <span>

#include "engine/loop.h"

namespace torte {

// Reads and writes in flight at once. One sync may run beside them.
constexpr unsigned kDiskQueueDepth = 64;

struct DiskCall {
  enum class Kind { read, write, sync } kind;
  uint64_t offset;
  std::span<std::byte> bytes;
  // Receives the bytes moved or a negated errno, on the loop's thread and never within start().
  std::function<void(int)> done;
};

class DiskQueue {
 public:
  virtual ~DiskQueue() = default;
  virtual const char* name() const = 0;
  virtual void start(DiskCall call) = 0;
};

using MakeDiskQueue = std::function<std::unique_ptr<DiskQueue>(Loop&, int file)>;

// Null where the kernel is too old for io_uring, or forbids it.
std::unique_ptr<DiskQueue> make_ring_queue(Loop& loop, int file);
std::unique_ptr<DiskQueue> make_thread_queue(Loop& loop, int file);

// Threads that call `move`, which answers as pread and pwrite do, in place of those.
using MoveBytes = std::function<ssize_t(const DiskCall&)>;
std::unique_ptr<DiskQueue> make_moving_queue(Loop& loop, int file, MoveBytes move);

inline std::unique_ptr<DiskQueue> make_best_queue(Loop& loop, int file) {
  auto ring = make_ring_queue(loop, file);
  return ring ? std::move(ring) : make_thread_queue(loop, file);
}

}  // namespace torte
