// A DiskQueue on io_uring, by its system calls, so that the build needs no library. The rings have
// room for every call that may be in flight, so neither can overflow.
#include <linux/io_uring.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <unordered_map>

#include "disk/disk_queue.h"

namespace torte {
namespace {

class RingMapping {
 public:
  RingMapping(int ring, size_t size_bytes, off_t part)
      : size_bytes_(size_bytes),
        base_(mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, ring, part)) {
    if (base_ == MAP_FAILED) throw SystemError(errno, "cannot map an io_uring");
  }
  RingMapping(const RingMapping&) = delete;
  ~RingMapping() { munmap(base_, size_bytes_); }

  template <typename T>
  T* at(size_t offset) const {
    return reinterpret_cast<T*>(static_cast<std::byte*>(base_) + offset);
  }
  std::atomic_ref<uint32_t> counter(size_t offset) const {
    return std::atomic_ref(*at<uint32_t>(offset));
  }

 private:
  const size_t size_bytes_;
  void* const base_;
};

class RingQueue final : public DiskQueue, Watcher {
 public:
  RingQueue(Loop& loop, int file, Fd ring, const io_uring_params& layout)
      : Watcher(loop),
        file_(file),
        layout_(layout),
        submissions_(ring.get(), layout.sq_off.array + layout.sq_entries * sizeof(uint32_t),
                     IORING_OFF_SQ_RING),
        entries_(ring.get(), layout.sq_entries * sizeof(io_uring_sqe), IORING_OFF_SQES),
        completions_(ring.get(), layout.cq_off.cqes + layout.cq_entries * sizeof(io_uring_cqe),
                     IORING_OFF_CQ_RING),
        unwatched_(std::move(ring)) {}

  const char* name() const override { return "io_uring"; }

  void start(DiskCall call) override {
    if (unwatched_) watch(std::move(unwatched_), EPOLLIN);
    const auto tail = submissions_.counter(layout_.sq_off.tail);
    const uint32_t index = tail & (layout_.sq_entries - 1);
    io_uring_sqe& entry = entries_.at<io_uring_sqe>(0)[index] = {};
    entry.fd = file_;
    entry.user_data = ++last_id_;
    if (call.kind == DiskCall::Kind::sync) {
      entry.opcode = IORING_OP_FSYNC;
      entry.fsync_flags = IORING_FSYNC_DATASYNC;
    } else {
      entry.opcode = call.kind == DiskCall::Kind::read ? IORING_OP_READ : IORING_OP_WRITE;
      entry.off = call.offset;
      entry.addr = reinterpret_cast<uintptr_t>(call.bytes.data());
      entry.len = call.bytes.size();
    }
    submissions_.at<uint32_t>(layout_.sq_off.array)[index] = index;
    in_flight_.emplace(last_id_, std::move(call.done));
    tail++;
    // Deadlines run at the end of the loop's turn, so the calls of one turn enter together.
    if (unsubmitted_++ == 0) wake_by(Clock::now());
  }

 private:
  void on_deadline() override {
    const long taken = syscall(__NR_io_uring_enter, fd(), unsubmitted_, 0, 0, nullptr, 0);
    if (taken > 0) unsubmitted_ -= taken;
    // The kernel is short of memory.
    if (unsubmitted_ > 0) wake_by(Clock::now() + std::chrono::milliseconds(1));
  }

  void on_ready() override {
    const auto head = completions_.counter(layout_.cq_off.head);
    while (head != completions_.counter(layout_.cq_off.tail)) {
      const io_uring_cqe& entry =
          completions_.at<io_uring_cqe>(layout_.cq_off.cqes)[head & (layout_.cq_entries - 1)];
      const auto call = in_flight_.extract(entry.user_data);
      const int result = entry.res;
      head++;
      call.mapped()(result);
    }
  }

  const int file_;
  const io_uring_params layout_;
  const RingMapping submissions_;
  const RingMapping entries_;
  const RingMapping completions_;
  // The ring, until the first call brings us onto the loop's thread.
  Fd unwatched_;
  std::unordered_map<uint64_t, std::function<void(int)>> in_flight_;
  uint64_t last_id_ = 0;
  unsigned unsubmitted_ = 0;
};

}  // namespace

std::unique_ptr<DiskQueue> make_ring_queue(Loop& loop, int file) {
  io_uring_params layout{};
  Fd ring(syscall(__NR_io_uring_setup, kDiskQueueDepth + 1, &layout));
  // This feature came with IORING_OP_READ, in Linux 5.6.
  if (!ring || !(layout.features & IORING_FEAT_RW_CUR_POS)) return nullptr;
  // A seccomp filter may allow one call and not the other.
  if (syscall(__NR_io_uring_enter, ring.get(), 0, 0, 0, nullptr, 0) < 0) return nullptr;
  try {
    return std::make_unique<RingQueue>(loop, file, std::move(ring), layout);
  } catch (const SystemError&) {
    return nullptr;
  }
}

}  // namespace torte
