// Plans that the Master has let this client cache, with their pins, so that reading a key again
// needs no lookup. The Master revokes one when its version is replaced or moved; until that
// arrives, which takes at most a lease, this client may read another's write late. Plans come from
// gets, and from `exists` while this client's habit is to get what it has asked about.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "client/limits.h"
#include "client/session/session.h"

namespace torte::client {

// A lookup's answer. Its pin is released when the last reader, or the cache, lets go of it.
class Pinned {
 public:
  Pinned(Session& session, pb::Result&& answer) : found(std::move(answer)), session_(session) {}
  Pinned(const Pinned&) = delete;
  // Staging memory is scarce, so a window of it waits for no other message.
  ~Pinned() { found.window_end ? session_.release(found.id) : session_.release_soon(found.id); }

  pb::Result found;

 private:
  Session& session_;
};

class CachedPlans {
 public:
  explicit CachedPlans(Session& session) : session_(session) {}

  // Does nothing if the plan has been revoked meanwhile.
  void offer(std::string_view key, const std::shared_ptr<Pinned>& plan) {
    if (!session_.may_cache(plan->found.id) || by_key_.contains(key)) return;
    if (by_id_.size() >= kMaxCachedPlans) revoke(by_id_.begin()->first);
    const auto& [owned_key, held] = by_id_[plan->found.id] = {std::string(key), plan};
    by_key_[owned_key] = plan->found.id;
  }

  std::shared_ptr<Pinned> find(std::string_view key) const {
    const auto found = by_key_.empty() ? by_key_.end() : by_key_.find(key);
    if (found == by_key_.end() || !session_.lease_is_certain()) return nullptr;
    return by_id_.at(found->second).second;
  }

  void drop(std::string_view key) {
    if (by_key_.empty()) return;
    if (const auto found = by_key_.find(key); found != by_key_.end()) revoke(found->second);
  }

  void revoke(uint64_t lookup_id) {
    if (const auto entry = by_id_.extract(lookup_id)) by_key_.erase(entry.mapped().first);
  }

  // A write that times out may still take effect, and no later read may come before it.
  void write_failed(std::string_view key) {
    doubtful_writes_++;
    drop(key);
  }
  uint64_t doubtful_writes() const { return doubtful_writes_; }

  // For an `exists`: a byte for each key, 1 if its plan is worth asking for. Nothing if none is.
  std::optional<std::string> wanted(const std::vector<std::string>& keys) {
    std::vector<size_t>& hashes = asked_[asks_++ % kUnfollowedAsks];
    hashes.resize(keys.size());
    std::ranges::transform(keys, hashes.begin(), std::hash<std::string_view>());
    awaits_get_ = true;
    if (asks_left_ == 0) return std::nullopt;
    asks_left_--;
    std::string wanted;
    for (const std::string& key : keys) wanted += by_key_.contains(key) ? '\0' : '\1';
    return wanted.find('\1') == std::string::npos ? std::nullopt : std::optional(wanted);
  }

  void note_get(std::string_view key) {
    if (!std::exchange(awaits_get_, false)) return;
    const size_t hash = std::hash<std::string_view>()(key);
    for (const auto& hashes : asked_) {
      if (std::ranges::find(hashes, hash) != hashes.end()) asks_left_ = kUnfollowedAsks;
    }
  }

 private:
  // So many `exists` in a row may go without a get before they stop asking for plans.
  static constexpr size_t kUnfollowedAsks = 4;

  Session& session_;
  // The keys of the latest `exists` operations. Only the first get after each is looked for in
  // them.
  std::array<std::vector<size_t>, kUnfollowedAsks> asked_;
  size_t asks_ = 0;
  size_t asks_left_ = 0;
  bool awaits_get_ = false;
  uint64_t doubtful_writes_ = 0;
  // The oldest first.
  std::map<uint64_t, std::pair<std::string, std::shared_ptr<Pinned>>> by_id_;
  std::unordered_map<std::string_view, uint64_t> by_key_;
};

}  // namespace torte::client
