// Event loops, asleep in epoll unless a descriptor, a deadline or a task is due. Most have a thread
// of their own. One without is run by whichever thread has its turn (shared_loop.h), and that is
// then "its thread".
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <thread>
#include <vector>

#include "engine/fd.h"
#include "engine/signals.h"

namespace torte {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;

class Watcher;

class Loop {
 public:
  Loop();
  // Starts its thread.
  explicit Loop(const char* name);
  ~Loop() { stop(); }

  // From any thread. Tasks run in order, and never inside a Watcher's callback.
  void post(std::function<void()> task);

 private:
  friend class Watcher;
  friend class LoopGroup;
  friend class SharedLoop;

  // The loop that this thread is running, which a task need not wake.
  static thread_local Loop* current_;

  Time next_deadline() const {
    return deadlines_.empty() ? Time::max() : deadlines_.begin()->first;
  }
  // Waits for descriptors until then, and handles those that are ready. Gives how many, or -1 for a
  // signal.
  int poll(Time until);
  bool run_tasks();
  void run_deadlines();
  void stop();

  Fd epoll_;
  Fd wake_;
  std::mutex mutex_;
  std::vector<std::function<void()>> tasks_;
  std::set<std::pair<Time, Watcher*>> deadlines_;
  bool stopping_ = false;
  std::thread thread_;
};

class LoopGroup {
 public:
  LoopGroup(unsigned count, const char* name);
  ~LoopGroup() { stop(); }

  // Joins the threads, then runs here whatever they posted to each other on their way out.
  void stop();

  size_t size() const { return loops_.size(); }
  Loop& operator[](size_t index) { return *loops_[index]; }
  size_t next_index() { return turn_++ % loops_.size(); }

 private:
  std::vector<std::unique_ptr<Loop>> loops_;
  std::atomic<size_t> turn_ = 0;
};

// One descriptor and one deadline on a loop. After construction it belongs to the loop's thread. It
// is destroyed only in a task, since an event for it may be waiting in the current batch.
class Watcher {
 public:
  explicit Watcher(Loop& loop) : loop_(loop) {}
  Watcher(const Watcher&) = delete;
  virtual ~Watcher();

  Loop& loop() const { return loop_; }

 protected:
  // Level-triggered, and may be spurious.
  virtual void on_ready() = 0;
  virtual void on_deadline() {}

  int fd() const { return fd_.get(); }
  void watch(Fd fd, uint32_t events);
  void want(uint32_t events);
  Fd unwatch();

  // Keeps the earlier deadline if one is set, so on_deadline must check what is really due.
  void wake_by(Time deadline);

 private:
  friend class Loop;

  Loop& loop_;
  Fd fd_;
  uint32_t events_ = 0;
  std::optional<Time> deadline_;
};

// From any thread. Tasks run in order, so those already posted may still refer to the watcher.
inline void destroy_on_its_loop(std::unique_ptr<Watcher> watcher) {
  Loop& loop = watcher->loop();
  loop.post([last = watcher.release()] { delete last; });
}

// Tells a peer's silence from our own: a deadline that is noticed very late means that this process
// was frozen, perhaps along with the peer, which then gets a fresh period.
class StallTimer {
 public:
  explicit StallTimer(std::chrono::milliseconds limit) : limit_(limit) {}

  void progress() { due_ = Clock::now() + limit_; }
  Time due() const { return due_; }
  std::string complaint() const {
    return "made no progress for " + std::to_string(limit_.count()) + " ms";
  }

  bool expired() {
    const Time now = Clock::now();
    if (now > due_ + limit_ / 2 + std::chrono::milliseconds(10)) progress();
    return now >= due_;
  }

 private:
  std::chrono::milliseconds limit_;
  Time due_;
};

}  // namespace torte
