// The operations that await an answer, and what their answers left the client holding. Each keeps
// its id for good, so one that is sent again after a reconnect takes effect once.
#pragma once

#include <deque>
#include <map>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "client/error.h"
#include "client/wire/protobuf.h"

namespace torte::client {

// Is given an operation's partial results, and then its last.
class Asker {
 public:
  virtual void answered(pb::Result& result) = 0;

 protected:
  ~Asker() = default;
};

// The id of the pin that comes with a plan in the answer to an `exists`.
inline uint64_t plan_id(const pb::Result& answer, const pb::KeptPlan& plan) {
  return answer.id + 1 + plan.key_index;
}

class OperationLog {
 public:
  // With no asker, nobody waits for the answer.
  template <pb::Message Request>
  uint64_t add(const Request& request, Asker* asker) {
    Entry& entry = pending_.emplace_hint(pending_.end(), ++last_id_, Entry{})->second;
    entry.asker = asker;
    pb::Writer writer(entry.encoded);
    writer.nested(pb::number_of<pb::SessionRequest, pb::Operation>(), [&] {
      writer.field(kOperationIdField, last_id_);
      writer.field(pb::number_of<pb::Operation, Request>(), request);
    });
    describe(request, entry);
    unsent_.push_back(last_id_);
    return std::exchange(last_id_, last_id_ + plan_ids(request));
  }

  // It is never sent again. If it has been sent it may still take effect, before any later one.
  void withdraw(uint64_t id);

  bool holds(uint64_t id) const { return pins_.contains(id) || allocations_.contains(id); }
  // Lets go of a pin, or of an allocation that no write can still reach.
  void release(uint64_t id);

  bool has_operations() const { return !unsent_.empty(); }
  bool has_releases() const { return !releases_.empty(); }
  uint64_t settled_below();
  std::vector<uint64_t> take_releases() { return std::exchange(releases_, {}); }
  // Appends one message's worth of operations to an encoded SessionRequest.
  void take_operations(std::string& message);

  void answer(pb::Result& result);
  // For a new stream, on which all that is pending will be sent again.
  void declare(pb::Hello& hello);
  // A change that was sent under the old lease has an outcome that nobody remembers.
  void lease_ended();
  void fail_all(const Error& error) { fail(error, false); }

  // Pins whose plans may be used again.
  std::unordered_set<uint64_t> cacheable;

 private:
  static constexpr uint32_t kOperationIdField = 1;

  struct Entry {
    std::string encoded;
    Asker* asker = nullptr;
    bool withdrawn = false;
    bool sent = false;
    bool allocates = false;
    // It changes a key.
    bool changes = false;
    // The Master keeps a wait for it, which a release ends.
    bool waits = false;
    // It may wait for hours, and has no outcome for the Master to remember.
    bool awaits_backing = false;
    // The allocations that a commit uses up if it succeeds, or that an abort gives up.
    std::vector<uint64_t> ends;
  };

  static size_t plan_ids(const auto&) { return 0; }
  static size_t plan_ids(const pb::Exists& ask) { return ask.plan_for ? ask.keys.size() : 0; }

  static void describe(const auto&, Entry&) {}
  static void describe(const pb::Allocate&, Entry& entry) { entry.allocates = true; }
  static void describe(const pb::Delete&, Entry& entry) { entry.changes = true; }
  static void describe(const pb::Abort& abort, Entry& entry) { entry.ends = {abort.allocation}; }
  static void describe(const pb::Replicate&, Entry& entry) { entry.changes = entry.waits = true; }
  static void describe(const pb::AwaitFlush&, Entry& entry) {
    entry.waits = entry.awaits_backing = true;
  }
  static void describe(const pb::Sync& sync, Entry& entry) {
    entry.waits = entry.awaits_backing = sync.flush;
  }
  static void describe(const pb::Commit& commit, Entry& entry) {
    entry.changes = true;
    entry.ends = commit.allocations;
  }

  void fail(const Error& error, bool only_sent_changes);

  std::map<uint64_t, Entry> pending_;
  // The version of each.
  std::unordered_map<uint64_t, uint64_t> pins_;
  std::unordered_set<uint64_t> allocations_;
  std::deque<uint64_t> unsent_;
  std::vector<uint64_t> releases_;
  uint64_t last_id_ = 0;
  uint64_t first_unsettled_ = 1;
};

}  // namespace torte::client
