// Threads that copy between callers' buffers and segments mapped in this process. They share one
// queue, so the pieces of a large transfer spread over all of them. Any thread may call it.
#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "engine/request.h"
#include "engine/transport.h"

namespace torte {

// A segment's memory, for as long as this process may touch it. Called from many threads at once.
class DirectMemory {
 public:
  virtual ~DirectMemory() = default;
  virtual Outcome copy(Request& request) = 0;

 protected:
  static Outcome copy_within(std::span<std::byte> segment, Request& request);
};

class CopyPool {
 public:
  explicit CopyPool(unsigned threads);
  ~CopyPool() { stop(); }

  void submit(const std::shared_ptr<DirectMemory>&, std::span<Request* const>, RunOn);
  // Drops abandoned requests without waiting for their turn.
  void sweep();
  // Finishes what is queued, and joins the threads.
  void stop();

 private:
  struct Job {
    std::shared_ptr<DirectMemory> memory;
    Request* request;
  };

  void work();
  void take_abandoned(std::vector<Job>& jobs);
  void take_next(std::vector<Job>& jobs);

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Job> queue_;
  bool sweep_due_ = false;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace torte
