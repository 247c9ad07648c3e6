// The segments that one server serves, and the members that may use them. Admission and fencing
// share a lock, so a member is either refused or visible to the fence that follows. Any thread may
// call it.
#pragma once

#include <mutex>
#include <optional>
#include <set>
#include <shared_mutex>
#include <unordered_map>

#include "engine/copy_pool.h"
#include "engine/medium.h"
#include "rdma/rdma.h"
#include "transports/disk_commands.h"
#include "transports/server/write_ledger.h"

namespace torte {

constexpr size_t kMaxFencedMembers = 65536;

// Member ids rise and are never used again, so this names every lease that has ever ended.
struct Roster {
  uint64_t last_member_id = 0;
  std::set<uint64_t> member_ids = {};

  bool has_ended(uint64_t member_id) const {
    return member_id != 0 && member_id <= last_member_id && !member_ids.contains(member_id);
  }
};

// An engine's access to a segment of its own process. Unlike a mapping, it can be taken back.
class LocalAttachment final : public DirectMemory {
 public:
  LocalAttachment(const wire::Hello& who, std::shared_ptr<Medium> medium,
                  std::shared_ptr<WriteLedger> ledger)
      : hello(who),
        is_disk(medium->disk()),
        medium_(std::move(medium)),
        ledger_(std::move(ledger)) {}

  // For memory.
  Outcome copy(Request& request) override;
  // For a disk. With no refusal and no `job`, the caller must wait for one of its own.
  wire::Status start_on_disk(Request& request, size_t held_bytes, std::function<void()> on_done,
                             DiskIo::Job& job);
  bool disk_progressed_since(Time since);

  bool revoked() const { return status_ != wire::Status::ok; }
  // Returns once no copy is running.
  void revoke(wire::Status reason);

  const wire::Hello hello;
  const bool is_disk;

 private:
  std::atomic<wire::Status> status_ = wire::Status::ok;
  std::shared_mutex copying_;
  std::shared_ptr<Medium> medium_;
  const std::shared_ptr<WriteLedger> ledger_;
};

class SegmentTable {
 public:
  // A table is listed in its process for as long as it lives.
  explicit SegmentTable(const Digest& key, const std::vector<std::string>& rdma_devices = {});
  ~SegmentTable();

  // Looks in every table of this process.
  static wire::Status attach_local(const wire::Hello& hello, std::shared_ptr<LocalAttachment>& out);

  // Returns whether this replaced another cluster, whose segments and fences are then gone.
  bool serve(const ClusterId& cluster_id, uint32_t segment_id, std::shared_ptr<Medium> medium);
  std::shared_ptr<Medium> withdraw(uint32_t segment_id);
  void withdraw_all();

  // Refuses the member from now on. Returns false while it has a segment mapped.
  bool fence(uint64_t member_id);
  // Refuses those whose leases have ended, until the next roster.
  void set_roster(Roster roster);

  wire::Status admit(const wire::Hello& hello) const;
  // Null unless the segment is served for that cluster.
  std::shared_ptr<Medium> find(const ClusterId& cluster_id, uint32_t segment_id) const;

  WriteLedger& ledger() const { return *ledger_; }
  const std::shared_ptr<rdma::Target>& rdma() const { return rdma_; }

  struct Shared {
    wire::Status status;
    Fd file = {};
    std::shared_ptr<Medium> medium = {};
  };
  // Opens the segment's file afresh and locks byte `member_id` through it. The kernel keeps that
  // lock for as long as any process has this file open or mapped.
  Shared share(const wire::Hello& hello) const;

 private:
  wire::Status admit_locked(const wire::Hello& hello) const;
  template <typename Matches>
  void revoke_locked(wire::Status reason, Matches matches);
  void withdraw_all_locked();

  const Digest key_;
  const std::shared_ptr<rdma::Target> rdma_;
  const std::shared_ptr<WriteLedger> ledger_ = std::make_shared<WriteLedger>();
  mutable std::mutex mutex_;
  std::optional<ClusterId> cluster_id_;
  std::unordered_map<uint32_t, std::shared_ptr<Medium>> segments_;
  std::vector<std::weak_ptr<LocalAttachment>> attachments_;
  std::set<uint64_t> fenced_;
  // Member ids rise, so when the set is full the oldest members are all refused.
  uint64_t fenced_below_ = 0;
  Roster roster_;
};

}  // namespace torte
