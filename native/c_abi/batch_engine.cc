#include "c_abi/batch_engine.h"

#include <algorithm>

#include "c_abi/failure.h"

namespace torte::c_abi {

BatchEngine::BatchEngine(const EngineOptions& options)
    : engine_(options, [this] { count_results(); }) {}

bool BatchEngine::submit(uint64_t id, std::span<TransferSpec> transfers) {
  std::lock_guard owner(owner_);
  insist(!shut_down_, "the engine has been shut down: open another");
  const uint64_t first_transfer = next_transfer_;
  try {
    for (TransferSpec& transfer : transfers) {
      transfer.id = next_transfer_++;
      engine_.stage(transfer);
    }
    enroll(id, first_transfer, transfers.size());
  } catch (...) {
    engine_.unstage();
    throw;
  }
  return start(id);
}

void BatchEngine::enroll(uint64_t id, uint64_t first_transfer, size_t transfers) {
  std::lock_guard lock(mutex_);
  insist(id != 0 && !batches_.contains(id), "a batch's id must be above 0 and not in use");
  // Allocated first, so that running out of memory leaves no half of a batch behind.
  decltype(running_) entry;
  if (transfers > 0) entry[first_transfer] = nullptr;
  Batch& batch = batches_[id] = {id, first_transfer, transfers, transfers};
  if (transfers > 0) entry.begin()->second = &batch;
  running_.merge(entry);
}

bool BatchEngine::start(uint64_t id) noexcept {
  engine_.flush();
  // Results that joined others in the engine's list were announced to another thread.
  count_results();
  std::lock_guard lock(mutex_);
  const auto found = batches_.find(id);
  if (found == batches_.end() || found->second.unfinished == 0) return true;
  found->second.awaited = true;
  return false;
}

void BatchEngine::count_results() noexcept {
  std::unique_lock lock(mutex_);
  const size_t ended_before = ended_.size();
  for (Result& result : engine_.take_results()) {
    const auto entry = std::prev(running_.upper_bound(result.id));
    Batch& batch = *entry->second;
    if (!result.clean()) {
      result.id -= batch.first_transfer;
      batch.troubled.push_back(std::move(result));
    }
    if (--batch.unfinished > 0) continue;
    running_.erase(entry);
    if (batch.awaited) ended_.push_back(batch.id);
  }
  const bool any_ended = ended_.size() > ended_before;
  lock.unlock();
  if (any_ended) changed_.notify_all();
}

void BatchEngine::cancel(uint64_t id) noexcept {
  std::lock_guard owner(owner_);
  cancel_as_owner(id);
}

void BatchEngine::cancel_as_owner(uint64_t id) {
  std::unique_lock lock(mutex_);
  const auto found = batches_.find(id);
  if (found == batches_.end() || found->second.unfinished == 0) return;
  const uint64_t first = found->second.first_transfer;
  const uint64_t end = first + found->second.transfers;
  lock.unlock();
  for (uint64_t transfer = first; transfer < end; transfer++) engine_.cancel(transfer);
}

void BatchEngine::shut_down() noexcept {
  std::lock_guard owner(owner_);
  std::vector<uint64_t> ids;
  {
    std::lock_guard lock(mutex_);
    shut_down_ = true;
    for (const auto& [first_transfer, batch] : running_) ids.push_back(batch->id);
  }
  changed_.notify_all();
  for (const uint64_t id : ids) cancel_as_owner(id);
}

size_t BatchEngine::wait(std::span<uint64_t> ids) noexcept {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !ended_.empty() || (shut_down_ && running_.empty()); });
  const size_t count = std::min(ids.size(), ended_.size());
  std::copy_n(ended_.begin(), count, ids.begin());
  ended_.erase(ended_.begin(), ended_.begin() + count);
  return count;
}

std::optional<std::vector<Result>> BatchEngine::collect(uint64_t id) noexcept {
  std::unique_lock lock(mutex_);
  const auto found = batches_.find(id);
  if (found == batches_.end() || found->second.unfinished > 0) return std::nullopt;
  std::vector<Result> results = std::move(found->second.troubled);
  batches_.erase(found);
  lock.unlock();
  std::ranges::sort(results, {}, &Result::id);
  return results;
}

}  // namespace torte::c_abi
