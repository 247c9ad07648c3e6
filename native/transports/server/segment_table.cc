#include "transports/server/segment_table.h"

#include <fcntl.h>

#include <stdexcept>

namespace torte {
namespace {

struct TableList {
  std::mutex mutex;
  std::set<SegmentTable*> tables;
};

// Never destroyed, since threads may still use it while the process exits.
TableList& table_list() {
  static auto* list = new TableList;
  return *list;
}

struct flock member_lock(short type, uint64_t member_id) {
  struct flock lock {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = static_cast<off_t>(member_id);
  lock.l_len = 1;
  return lock;
}

bool is_mapped_by(const Medium& medium, uint64_t member_id) {
  if (medium.shared_file() < 0) return false;
  struct flock lock = member_lock(F_WRLCK, member_id);
  return fcntl(medium.shared_file(), F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

}  // namespace

Outcome LocalAttachment::copy(Request& request) {
  // Checked before the lock too, so that a stream of copies cannot keep revoke() waiting.
  if (!revoked()) {
    std::shared_lock lock(copying_);
    if (medium_) return copy_within(medium_->memory(), request);
  }
  return wire::outcome_of(status_);
}

wire::Status LocalAttachment::start_on_disk(Request& request, size_t held_bytes,
                                            std::function<void()> on_done, DiskIo::Job& job) {
  std::shared_lock lock(copying_);
  if (const wire::Status status = status_; status != wire::Status::ok) return status;
  const bool write = request.is_write();
  const auto status = check_range(*medium_, write, request.target_offset(), request.length());
  if (status != wire::Status::ok) return status;
  job = medium_->disk()->prepare(write, request.target_offset(), request.length(), held_bytes);
  if (!job) return status;
  if (write) request.emit(job->payload().data());
  medium_->disk()->start(job, std::move(on_done),
                         write ? ledger_->enter(hello, medium_.get()) : nullptr);
  return status;
}

bool LocalAttachment::disk_progressed_since(Time since) {
  std::shared_lock lock(copying_);
  return medium_ && medium_->disk()->progressed_since(since);
}

void LocalAttachment::revoke(wire::Status reason) {
  status_ = reason;
  std::lock_guard lock(copying_);
  medium_.reset();
}

SegmentTable::SegmentTable(const Digest& key, const std::vector<std::string>& rdma_devices)
    : key_(key), rdma_(rdma::make_target(rdma_devices)) {
  std::lock_guard lock(table_list().mutex);
  table_list().tables.insert(this);
}

SegmentTable::~SegmentTable() {
  withdraw_all();
  std::lock_guard lock(table_list().mutex);
  table_list().tables.erase(this);
}

wire::Status SegmentTable::attach_local(const wire::Hello& hello,
                                        std::shared_ptr<LocalAttachment>& out) {
  auto status = wire::Status::unknown_segment;
  std::lock_guard list_lock(table_list().mutex);
  for (SegmentTable* table : table_list().tables) {
    std::lock_guard lock(table->mutex_);
    const auto found = table->segments_.find(hello.segment_id);
    if (found == table->segments_.end()) continue;
    status = table->admit_locked(hello);
    if (status == wire::Status::denied) continue;
    if (status == wire::Status::ok) {
      out = std::make_shared<LocalAttachment>(hello, found->second, table->ledger_);
      std::erase_if(table->attachments_, [](const auto& each) { return each.expired(); });
      table->attachments_.push_back(out);
    }
    break;
  }
  return status;
}

template <typename Matches>
void SegmentTable::revoke_locked(wire::Status reason, Matches matches) {
  std::erase_if(attachments_, [&](const auto& each) {
    const auto attachment = each.lock();
    if (attachment && !matches(*attachment)) return false;
    if (attachment) attachment->revoke(reason);
    return true;
  });
}

bool SegmentTable::serve(const ClusterId& cluster_id, uint32_t segment_id,
                         std::shared_ptr<Medium> medium) {
  std::lock_guard lock(mutex_);
  const bool replaces = cluster_id_ && *cluster_id_ != cluster_id;
  if (replaces) {
    withdraw_all_locked();
    fenced_.clear();
    fenced_below_ = 0;
    roster_ = {};
  }
  cluster_id_ = cluster_id;
  if (segments_.try_emplace(segment_id, medium).first->second != medium) {
    throw std::invalid_argument("segment " + std::to_string(segment_id) +
                                " is already served from another medium: withdraw it first");
  }
  return replaces;
}

std::shared_ptr<Medium> SegmentTable::withdraw(uint32_t segment_id) {
  std::lock_guard lock(mutex_);
  revoke_locked(wire::Status::unknown_segment,
                [&](const LocalAttachment& each) { return each.hello.segment_id == segment_id; });
  const auto entry = segments_.extract(segment_id);
  return entry ? entry.mapped() : nullptr;
}

void SegmentTable::withdraw_all() {
  std::lock_guard lock(mutex_);
  withdraw_all_locked();
}

void SegmentTable::withdraw_all_locked() {
  revoke_locked(wire::Status::unknown_segment, [](const LocalAttachment&) { return true; });
  segments_.clear();
}

bool SegmentTable::fence(uint64_t member_id) {
  std::lock_guard lock(mutex_);
  if (member_id >= fenced_below_) fenced_.insert(member_id);
  if (fenced_.size() > kMaxFencedMembers) {
    fenced_below_ = fenced_.extract(fenced_.begin()).value() + 1;
  }
  revoke_locked(wire::Status::fenced, [&](const LocalAttachment& each) {
    return each.hello.identity.member_id == member_id;
  });
  for (const auto& [id, medium] : segments_) {
    if (is_mapped_by(*medium, member_id)) return false;
  }
  return true;
}

void SegmentTable::set_roster(Roster roster) {
  std::lock_guard lock(mutex_);
  roster_ = std::move(roster);
  revoke_locked(wire::Status::fenced, [&](const LocalAttachment& each) {
    return roster_.has_ended(each.hello.identity.member_id);
  });
}

wire::Status SegmentTable::admit(const wire::Hello& hello) const {
  std::lock_guard lock(mutex_);
  return admit_locked(hello);
}

wire::Status SegmentTable::admit_locked(const wire::Hello& hello) const {
  const Identity& who = hello.identity;
  if (hello.version != wire::kVersion) return wire::Status::wrong_version;
  if (!digests_equal(hello.credential, wire::credential_for(key_, who)))
    return wire::Status::denied;
  if (!cluster_id_) return wire::Status::unknown_segment;
  if (who.cluster_id != *cluster_id_) return wire::Status::denied;
  if (who.member_id < fenced_below_ || fenced_.contains(who.member_id)) return wire::Status::fenced;
  return roster_.has_ended(who.member_id) ? wire::Status::fenced : wire::Status::ok;
}

std::shared_ptr<Medium> SegmentTable::find(const ClusterId& cluster_id, uint32_t segment_id) const {
  std::lock_guard lock(mutex_);
  const auto found = segments_.find(segment_id);
  return found != segments_.end() && cluster_id_ == cluster_id ? found->second : nullptr;
}

SegmentTable::Shared SegmentTable::share(const wire::Hello& hello) const {
  std::lock_guard lock(mutex_);
  if (const auto status = admit_locked(hello); status != wire::Status::ok) return {status};
  const auto found = segments_.find(hello.segment_id);
  if (found == segments_.end()) return {wire::Status::unknown_segment};
  const int original = found->second->shared_file();
  if (original < 0) return {wire::Status::not_mappable};
  Fd file(open(("/proc/self/fd/" + std::to_string(original)).c_str(), O_RDWR | O_CLOEXEC));
  struct flock held = member_lock(F_RDLCK, hello.identity.member_id);
  if (!file || fcntl(file.get(), F_OFD_SETLK, &held) != 0) return {wire::Status::not_mappable};
  return {wire::Status::ok, std::move(file), found->second};
}

}  // namespace torte
