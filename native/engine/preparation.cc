#include "engine/preparation.h"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>

#include "engine/loop.h"
#include "engine/memory.h"

namespace torte {

class Preparation::Worker {
 public:
  // Never destroyed, since its thread may run while the process exits. A forked child has no such
  // thread and may have inherited a locked mutex, so it makes another.
  static Worker& of_this_process() {
    static std::atomic<Worker*> current = nullptr;
    Worker* known = current;
    if (known && known->process_ == getpid()) return *known;
    auto fresh = std::make_unique<Worker>();
    return current.compare_exchange_strong(known, fresh.get()) ? *fresh.release() : *known;
  }

  void add(Preparation* preparation) {
    std::lock_guard lock(mutex_);
    queue_.push_back(preparation);
    if (running_) return;
    try {
      std::thread([this] { work(); }).detach();
      running_ = true;
    } catch (const std::system_error&) {
      // Unprepared memory is only slower, and the next registration tries again.
    }
  }

  void remove(Preparation* preparation) {
    std::unique_lock lock(mutex_);
    std::erase(queue_, preparation);
    stepped_.wait(lock, [&] { return stepping_ != preparation; });
  }

 private:
  static constexpr size_t kStepBytes = 4 * kHugePageBytes;

  void work() {
    become_background_thread("torte-prepare");
    std::unique_lock lock(mutex_);
    while (!queue_.empty()) {
      stepping_ = queue_.front();
      auto& rest = stepping_->rest_;
      // Steps end on huge-page boundaries, so that none cuts a huge page in two.
      const size_t bytes = kStepBytes - reinterpret_cast<uintptr_t>(rest.data()) % kHugePageBytes;
      const auto step = rest.first(std::min(bytes, rest.size()));
      rest = rest.subspan(step.size());
      if (rest.empty()) queue_.pop_front();
      lock.unlock();
      prepare_memory(step);
      lock.lock();
      stepping_ = nullptr;
      stepped_.notify_all();
    }
    running_ = false;
  }

  const pid_t process_ = getpid();
  std::mutex mutex_;
  std::condition_variable stepped_;
  std::deque<Preparation*> queue_;
  Preparation* stepping_ = nullptr;
  bool running_ = false;
};

Preparation::Preparation(std::span<std::byte> memory) : rest_(memory) {
  if (memory.size() < kHugePageBytes) {
    prepare_memory(memory);
    return;
  }
  prefer_huge_pages(memory);
  worker_ = &Worker::of_this_process();
  worker_->add(this);
}

Preparation::~Preparation() {
  if (worker_) worker_->remove(this);
}

}  // namespace torte
