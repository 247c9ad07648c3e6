// Reads and durable writes on a file or block device, through bounce buffers, many at a time. A
// write is done only after a sync that began after it; the writes that end during one sync share
// the next. It knows nothing of segments or sockets. Any thread may call it.
#pragma once

#include <deque>
#include <future>

#include "disk/bounce_pool.h"
#include "disk/disk_header.h"
#include "disk/disk_queue.h"

namespace torte {

constexpr uint32_t kMaxDiskJobBytes = 1 << 20;
// What one user, such as a connection, may have in jobs.
constexpr size_t kMaxHeldDiskBytes = 16 << 20;

// From start() until done() it is the disk's. Its maker may let go of it at any time.
class DiskJob {
 public:
  // To fill before a write starts, or to take once a read is done.
  std::span<std::byte> payload() const { return {buffer_.get() + lead_bytes_, length_}; }

  bool done() const { return done_; }
  // An errno, or 0.
  int error() const { return error_; }
  // A read met the end of the file.
  bool truncated() const { return truncated_; }

 private:
  friend class DiskIo;

  bool write_;
  uint64_t file_offset_;
  uint32_t lead_bytes_;
  uint32_t length_;
  BounceBuffer buffer_;
  std::function<void()> on_done_;
  std::shared_ptr<void> while_writing_;
  uint32_t moved_bytes_ = 0;
  uint64_t failed_syncs_before_ = 0;
  int error_ = 0;
  bool truncated_ = false;
  std::atomic<bool> done_ = false;
};

class DiskIo {
 public:
  using Job = std::shared_ptr<DiskJob>;

  // Offsets count from `base_offset`, a whole number of blocks into `file`, which outlives this.
  DiskIo(int file, uint64_t base_offset, const MakeDiskQueue& make_queue);
  // Waits for every job that was started.
  ~DiskIo();

  const char* backend_name() const { return queue_->name(); }

  // A job of 1 to kMaxDiskJobBytes for a user whose other jobs have `held_bytes`. A write must
  // begin on a block, and zeroes the rest of its last. Null means: ask again when one of yours has
  // gone. A user with none is never refused, so one that has stopped cannot hold up the others.
  Job prepare(bool write, uint64_t offset, uint32_t length, size_t held_bytes);
  // In a buffer that the caller gives, which holds whole blocks and which only the queue touches.
  Job prepare_in(BounceBuffer buffer, bool write, uint64_t offset, uint32_t length) const;

  // `on_done` runs on the disk's thread, and must not own this object. `while_writing` is released
  // as soon as the job can change nothing more.
  void start(Job job, std::function<void()> on_done, std::shared_ptr<void> while_writing = {});

  // Whether the disk has done something since `since`, even if only for others.
  bool progressed_since(Time since) const;

 private:
  // These run on the loop's thread, which owns all that follows `loop_`.
  void advance();
  void move_rest(Job job);
  void on_moved(const Job& job, int result);
  void on_synced(int result);
  void finish(const Job& job);

  const uint64_t base_offset_;
  const std::shared_ptr<BouncePool> pool_ = std::make_shared<BouncePool>();
  std::atomic<Time> alive_until_{};
  LoopGroup loop_{1, "torte-disk"};
  std::unique_ptr<DiskQueue> queue_;
  std::deque<Job> waiting_;
  unsigned moving_ = 0;
  size_t moving_bytes_ = 0;
  std::vector<Job> unsynced_;
  std::vector<Job> syncing_;
  uint64_t failed_syncs_ = 0;
  int sync_error_ = 0;
  std::optional<std::promise<void>> on_idle_;
};

}  // namespace torte
