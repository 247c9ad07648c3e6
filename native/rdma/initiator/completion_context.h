// A CompletionContext is one I/O thread's completion queue and bounce buffers on one RDMA device. A
// Worker holds the thread's contexts, and sleeps on their queues in epoll. The queue never
// overflows, since room is reserved for every work request: when a queue pair fails, even the
// unsignalled ones complete. Both classes belong to their loop's thread.
#pragma once

#include <unordered_map>

#include "rdma/initiator/bounce_slots.h"

namespace torte::rdma {

class Worker;

class CompletionContext final : public Watcher {
 public:
  using OnCompletion = std::function<void(uint32_t sequence, ibv_wc_status)>;

  // Throws SystemError.
  CompletionContext(Worker& worker, Device& device);

  ibv_cq* queue() const { return queue_.get(); }
  BounceSlots& slots() { return slots_; }

  // A work request's id is its listener's, in the high half, and a sequence number.
  uint64_t listen(OnCompletion on_completion);
  // After the queue pair is destroyed. Its `reserved` entries may still be in the queue.
  void forget(uint64_t listener, uint32_t reserved);

  bool has_room(uint32_t count) const { return count <= room_; }
  void reserve(uint32_t count) { room_ -= count; }
  void release(uint32_t count) { room_ += count; }

 private:
  void on_ready() override;
  void on_deadline() override { drain(); }
  void drain();

  Worker& worker_;
  Owned<ibv_comp_channel> channel_;
  Owned<ibv_cq> queue_;
  BounceSlots slots_;
  uint32_t room_ = 0;
  uint32_t room_after_drain_ = 0;
  uint32_t last_listener_ = 0;
  std::unordered_map<uint32_t, OnCompletion> listeners_;
};

class Worker {
 public:
  explicit Worker(Loop& home) : loop(home) {}

  // Throws SystemError.
  CompletionContext& completion_context(Device& device);

  // Calls `resume` once, after the next completions on any device have freed what they held.
  void await(const void* owner, std::function<void()> resume) {
    waiting_[owner] = std::move(resume);
  }
  void stop_waiting(const void* owner) { waiting_.erase(owner); }
  void resume_waiting();

  Loop& loop;

 private:
  std::map<Device*, std::unique_ptr<CompletionContext>> completion_contexts_;
  std::map<const void*, std::function<void()>> waiting_;
};

}  // namespace torte::rdma
