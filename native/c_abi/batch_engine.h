// An Engine that any thread may call, and whose transfers start and end in batches.
//
// Callers take turns at being the engine's owner. The thread that ends a transfer counts it off
// its batch, so a waiter wakes only for a whole batch, and never for one that ended in submit().
#pragma once

#include <deque>

#include "engine/engine.h"

namespace torte::c_abi {

class BatchEngine {
 public:
  explicit BatchEngine(const EngineOptions& options);

  // Calls `call` with the engine, as its owner.
  template <typename Call>
  auto as_owner(Call call) {
    std::lock_guard owner(owner_);
    return call(engine_);
  }

  // Starts all of them, under ids of its own, or throws and starts none. Returns whether they have
  // ended already, in which case wait() will not tell of them.
  bool submit(uint64_t id, std::span<TransferSpec> transfers);
  void cancel(uint64_t id) noexcept;
  void shut_down() noexcept;
  size_t wait(std::span<uint64_t> ids) noexcept;

  // Forgets a batch, and gives the results that are not clean, in order, with indexes for ids.
  // Nothing unless the batch has ended.
  std::optional<std::vector<Result>> collect(uint64_t id) noexcept;

 private:
  struct Batch {
    uint64_t id;
    // Its transfers have consecutive ids.
    uint64_t first_transfer;
    size_t transfers;
    size_t unfinished;
    bool awaited = false;
    std::vector<Result> troubled = {};
  };

  void enroll(uint64_t id, uint64_t first_transfer, size_t transfers);
  bool start(uint64_t id) noexcept;
  void cancel_as_owner(uint64_t id);
  void count_results() noexcept;

  // Taken before `mutex_`, and never by the engine's threads.
  std::mutex owner_;
  uint64_t next_transfer_ = 1;

  // Not held over a call that may end a transfer.
  std::mutex mutex_;
  std::condition_variable changed_;
  std::unordered_map<uint64_t, Batch> batches_;
  // By first transfer.
  std::map<uint64_t, Batch*> running_;
  std::deque<uint64_t> ended_;
  // Written under both locks, so either serves to read it.
  bool shut_down_ = false;

  // Last, since it delivers results until it is gone.
  Engine engine_;
};

}  // namespace torte::c_abi
