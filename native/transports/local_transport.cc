#include "transports/local_transport.h"

#include "transports/local_disk_link.h"

namespace torte {
namespace {

class LocalChannel final : public Channel {
 public:
  LocalChannel(Loop& loop, CopyPool& copy_pool, std::chrono::milliseconds stall,
               const wire::Hello& hello)
      : copy_pool_(copy_pool),
        hello_(hello),
        disk_link_(std::make_unique<LocalDiskLink>(loop, stall)) {}

  ~LocalChannel() override { destroy_on_its_loop(std::move(disk_link_)); }

  void submit(std::span<Request* const> requests, RunOn run_on) override {
    Outcome refusal;
    if (const auto attachment = attach(refusal)) {
      if (!attachment->is_disk) return copy_pool_.submit(attachment, requests, run_on);
      used_disk_ = true;
      return disk_link_->loop().post([link = disk_link_.get(), attachment,
                                      held = std::vector(requests.begin(), requests.end())] {
        link->submit(attachment, held);
      });
    }
    for (Request* request : requests) request->finish(refusal);
  }

  void sweep() override {
    copy_pool_.sweep();
    if (used_disk_) disk_link_->loop().post([link = disk_link_.get()] { link->advance(); });
  }

 private:
  std::shared_ptr<LocalAttachment> attach(Outcome& refusal) {
    std::lock_guard lock(mutex_);
    if (attachment_ && !attachment_->revoked()) return attachment_;
    const wire::Status status = SegmentTable::attach_local(hello_, attachment_);
    if (status == wire::Status::ok) return attachment_;
    if (status == wire::Status::unknown_segment && !attachment_) {
      refusal = decline(Cause::no_transport, "the segment is not served by this process");
    } else {
      refusal = wire::outcome_of(status);
      // Another cluster's server here may have a segment with the same id.
      refusal.declined = status != wire::Status::fenced;
    }
    return nullptr;
  }

  CopyPool& copy_pool_;
  const wire::Hello hello_;
  std::unique_ptr<LocalDiskLink> disk_link_;
  std::atomic<bool> used_disk_ = false;
  std::mutex mutex_;
  std::shared_ptr<LocalAttachment> attachment_;
};

}  // namespace

std::unique_ptr<Channel> LocalTransport::open(const Identity& identity,
                                              const RemoteSegment& segment) {
  return std::make_unique<LocalChannel>(
      loops_[loops_.next_index()], copy_pool_, stall_,
      wire::Hello{identity, next_connection_id(), segment.credential, segment.id});
}

}  // namespace torte
