#include "client/session/operation_log.h"

#include <algorithm>

#include "client/limits.h"

namespace torte::client {

void OperationLog::withdraw(uint64_t id) {
  const auto found = pending_.find(id);
  if (found == pending_.end()) return;
  Entry& entry = found->second;
  entry.asker = nullptr;
  entry.withdrawn = true;
  if (entry.sent && entry.waits) releases_.push_back(id);
  if (!entry.sent || entry.waits) pending_.erase(found);
}

void OperationLog::release(uint64_t id) {
  cacheable.erase(id);
  if (pins_.erase(id) > 0 || allocations_.erase(id) > 0) releases_.push_back(id);
}

uint64_t OperationLog::settled_below() {
  auto first = pending_.lower_bound(first_unsettled_);
  while (first != pending_.end() && first->second.awaits_backing) ++first;
  return first_unsettled_ = first == pending_.end() ? last_id_ + 1 : first->first;
}

void OperationLog::take_operations(std::string& message) {
  // Past this many bytes, operations go in a further message.
  const size_t limit = message.size() + kMiB;
  for (size_t count = 0;
       !unsent_.empty() && count < kMaxOperationsPerMessage && message.size() <= limit;) {
    const auto found = pending_.find(unsent_.front());
    unsent_.pop_front();
    if (found == pending_.end()) continue;
    if (found->second.withdrawn) {
      // An earlier stream carried it, and no answer will come to settle it.
      pending_.erase(found);
      continue;
    }
    found->second.sent = true;
    message += found->second.encoded;
    count++;
  }
}

void OperationLog::answer(pb::Result& result) {
  const auto found = pending_.find(result.id);
  if (found == pending_.end()) return;
  if (result.partial) {
    if (found->second.asker) found->second.asker->answered(result);
    return;
  }
  const auto node = pending_.extract(found);
  const Entry& entry = node.mapped();
  if (result.pin != 0) pins_[result.id] = result.pin;
  if (result.kept) cacheable.insert(result.id);
  for (const pb::KeptPlan& plan : result.plans) {
    const uint64_t id = plan_id(result, plan);
    pins_[id] = plan.version;
    entry.asker ? void(cacheable.insert(id)) : release(id);
  }
  if (entry.allocates && !result.failure) allocations_.insert(result.id);
  if (!entry.changes || result.version > 0) {
    for (const uint64_t id : entry.ends) allocations_.erase(id);
  }
  entry.asker ? entry.asker->answered(result) : release(result.id);
}

void OperationLog::declare(pb::Hello& hello) {
  std::erase_if(pending_, [](const auto& each) { return each.second.withdrawn; });
  unsent_.clear();
  for (const auto& [id, entry] : pending_) unsent_.push_back(id);
  releases_.clear();
  for (const auto& [id, version] : pins_) hello.pins.push_back({id, version});
  hello.allocations.assign(allocations_.begin(), allocations_.end());
}

void OperationLog::lease_ended() {
  pins_.clear();
  allocations_.clear();
  fail({TORTE_UNAVAILABLE,
        "the lease ended before the Master answered, so this may or may not have taken effect: "
        "check with stat"},
       true);
}

void OperationLog::fail(const Error& error, bool only_sent_changes) {
  std::vector<uint64_t> ids;
  for (const auto& [id, entry] : pending_) {
    if (!only_sent_changes || (entry.sent && entry.changes)) ids.push_back(id);
  }
  for (const uint64_t id : ids) {
    const auto node = pending_.extract(id);
    pb::Result result{.id = id, .failure = failure_of(error)};
    if (node && node.mapped().asker) node.mapped().asker->answered(result);
  }
}

}  // namespace torte::client
