// A DiskQueue on a pool of threads, each making one blocking call at a time.
#include <condition_variable>
#include <deque>

#include "disk/disk_queue.h"

namespace torte {
namespace {

class ThreadQueue final : public DiskQueue {
 public:
  ThreadQueue(Loop& loop, int file, MoveBytes move)
      : loop_(loop), file_(file), move_(std::move(move)) {
    try {
      for (unsigned i = 0; i < kThreads; i++) threads_.emplace_back([this] { work(); });
    } catch (...) {
      stop();
      throw;
    }
  }
  ~ThreadQueue() override { stop(); }

  const char* name() const override { return "threads"; }

  void start(DiskCall call) override {
    {
      std::lock_guard lock(mutex_);
      calls_.push_back(std::move(call));
    }
    wake_.notify_one();
  }

 private:
  static constexpr unsigned kThreads = 32;

  void stop() {
    {
      std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_all();
    for (auto& thread : threads_) thread.join();
  }

  void work() {
    become_background_thread("torte-disk-call");
    while (auto call = take()) {
      const ssize_t count = run(*call);
      const int result = count < 0 ? -errno : count;
      loop_.post([done = std::move(call->done), result] { done(result); });
    }
  }

  std::optional<DiskCall> take() {
    std::unique_lock lock(mutex_);
    wake_.wait(lock, [&] { return stopping_ || !calls_.empty(); });
    if (calls_.empty()) return std::nullopt;
    DiskCall call = std::move(calls_.front());
    calls_.pop_front();
    return call;
  }

  ssize_t run(const DiskCall& call) const {
    if (call.kind == DiskCall::Kind::sync) return fdatasync(file_);
    if (move_) return move_(call);
    return call.kind == DiskCall::Kind::read
               ? pread(file_, call.bytes.data(), call.bytes.size(), call.offset)
               : pwrite(file_, call.bytes.data(), call.bytes.size(), call.offset);
  }

  Loop& loop_;
  const int file_;
  const MoveBytes move_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<DiskCall> calls_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace

std::unique_ptr<DiskQueue> make_thread_queue(Loop& loop, int file) {
  return make_moving_queue(loop, file, nullptr);
}

std::unique_ptr<DiskQueue> make_moving_queue(Loop& loop, int file, MoveBytes move) {
  return std::make_unique<ThreadQueue>(loop, file, std::move(move));
}

}  // namespace torte
