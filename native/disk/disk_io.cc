#include "disk/disk_io.h"

#include <cstring>

namespace torte {
namespace {

// A sync shows no progress until it ends, so it is believed for as long as Linux believes a device.
constexpr std::chrono::seconds kSyncPatience{30};
// Enough to keep an SSD busy. Given all that waits, a device may complete it in one burst, and then
// the disk and the network take turns instead of working at once.
constexpr size_t kMaxMovingBytes = 4 << 20;

}  // namespace

DiskIo::DiskIo(int file, uint64_t base_offset, const MakeDiskQueue& make_queue)
    : base_offset_(base_offset), queue_(make_queue(loop_[0], file)) {}

DiskIo::~DiskIo() {
  std::promise<void> idle;
  const auto reached = idle.get_future();
  loop_[0].post([&] {
    on_idle_ = std::move(idle);
    advance();
  });
  reached.wait();
  loop_.stop();
}

DiskIo::Job DiskIo::prepare(bool write, uint64_t offset, uint32_t length, size_t held_bytes) {
  if (held_bytes + length > kMaxHeldDiskBytes) return nullptr;
  const uint32_t lead_bytes = offset % kDiskBlockBytes;
  const size_t size_bytes = whole_blocks(lead_bytes + length);
  BounceBuffer buffer = pool_->take(size_bytes);
  if (!buffer && held_bytes > 0) return nullptr;
  if (!buffer) buffer = BouncePool::take_from_heap(size_bytes);
  if (write) std::memset(buffer.get() + length, 0, size_bytes - length);
  return prepare_in(std::move(buffer), write, offset, length);
}

DiskIo::Job DiskIo::prepare_in(BounceBuffer buffer, bool write, uint64_t offset,
                               uint32_t length) const {
  const uint32_t lead_bytes = offset % kDiskBlockBytes;
  auto job = std::make_shared<DiskJob>();
  job->write_ = write;
  job->file_offset_ = base_offset_ + offset - lead_bytes;
  job->lead_bytes_ = lead_bytes;
  job->length_ = length;
  job->buffer_ = std::move(buffer);
  return job;
}

void DiskIo::start(Job job, std::function<void()> on_done, std::shared_ptr<void> while_writing) {
  job->on_done_ = std::move(on_done);
  job->while_writing_ = std::move(while_writing);
  loop_[0].post([this, job = std::move(job)] {
    if (job->write_ && job->lead_bytes_ > 0) {
      job->error_ = EINVAL;
      return finish(job);
    }
    job->failed_syncs_before_ = failed_syncs_;
    waiting_.push_back(job);
    advance();
  });
}

bool DiskIo::progressed_since(Time since) const { return alive_until_.load() >= since; }

void DiskIo::advance() {
  while (moving_ < kDiskQueueDepth && moving_bytes_ < kMaxMovingBytes && !waiting_.empty()) {
    move_rest(std::move(waiting_.front()));
    waiting_.pop_front();
  }
  if (syncing_.empty() && !unsynced_.empty()) {
    syncing_.swap(unsynced_);
    alive_until_ = Clock::now() + kSyncPatience;
    queue_->start({DiskCall::Kind::sync, 0, {}, [this](int result) { on_synced(result); }});
  }
  if (on_idle_ && moving_ == 0 && syncing_.empty()) std::exchange(on_idle_, {})->set_value();
}

void DiskIo::move_rest(Job job) {
  moving_++;
  moving_bytes_ += job->length_;
  const std::span all(job->buffer_.get(), whole_blocks(job->lead_bytes_ + job->length_));
  queue_->start({job->write_ ? DiskCall::Kind::write : DiskCall::Kind::read,
                 job->file_offset_ + job->moved_bytes_, all.subspan(job->moved_bytes_),
                 [this, job](int result) { on_moved(job, result); }});
}

void DiskIo::on_moved(const Job& job, int result) {
  moving_--;
  moving_bytes_ -= job->length_;
  if (result == -EINTR) return move_rest(job);
  if (syncing_.empty()) alive_until_ = Clock::now();
  if (result > 0) job->moved_bytes_ += result;
  const size_t needed_bytes =
      job->write_ ? whole_blocks(job->length_) : job->lead_bytes_ + job->length_;
  if (result < 0) {
    job->error_ = -result;
  } else if (job->moved_bytes_ < needed_bytes) {
    // The next call meets whatever cut this one short, and names it.
    if (result > 0 && (job->write_ || result % kDiskBlockBytes == 0)) return move_rest(job);
    job->truncated_ = !job->write_;
    if (job->write_) job->error_ = ENOSPC;
  }
  if (job->write_ && job->error_ == 0) {
    job->while_writing_.reset();
    unsynced_.push_back(job);
  } else {
    finish(job);
  }
  advance();
}

void DiskIo::on_synced(int result) {
  alive_until_ = Clock::now();
  if (result < 0) {
    failed_syncs_++;
    sync_error_ = -result;
  }
  for (const Job& job : std::exchange(syncing_, {})) {
    // Linux reports a lost write to one sync only, which may be an earlier one than the job's own.
    if (job->failed_syncs_before_ != failed_syncs_) job->error_ = sync_error_;
    finish(job);
  }
  advance();
}

void DiskIo::finish(const Job& job) {
  job->while_writing_.reset();
  job->done_ = true;
  std::exchange(job->on_done_, nullptr)();
}

}  // namespace torte
