#include "client/paths/path_monitor.h"

#include "client/limits.h"
#include "client/wire/plan.h"

namespace torte::client {
namespace {

constexpr double kTickMs = 100;
// A path is very slow below 8 MiB a second.
constexpr double kSlowBytesPerTick = 0.8 * kMiB;
// Ticks beyond what its bytes need at that rate: before a transfer is late, and a write given up.
constexpr Tick kLateAfter = 2;
constexpr Tick kGiveUpAfter = 10;
// The ticks over which `recent_bytes` is averaged.
constexpr uint64_t kRecentTicks = 5;
constexpr uint64_t kLeastCountedBytes = 16 * kKiB;
constexpr uint32_t kProbeBytes = kMiB;
constexpr Tick kSlowProbeTicks = 3;
constexpr const char* kVerySlow = "transfers are very slow";

bool breaks_path(Cause cause) {
  return cause == Cause::unreachable || cause == Cause::stalled || cause == Cause::denied ||
         cause == Cause::no_transport || cause == Cause::unknown_segment;
}

bool is_moving(const SegmentPath& path) {
  return path.recent_bytes >= kRecentTicks * kSlowBytesPerTick;
}

}  // namespace

void PathMonitor::begin_lease(const pb::Lease& lease) {
  while (!paths_.empty()) forget(paths_.begin()->first);
  announced_.clear();
  events_.world.set_identity(lease);
}

void PathMonitor::apply(const pb::Announcement& announcement) {
  std::set<uint32_t> gone;
  if (announcement.complete) gone = announced_;
  for (const pb::SegmentDescriptor& descriptor : announcement.added) {
    gone.erase(descriptor.id);
    add(descriptor);
  }
  gone.insert(announcement.removed.begin(), announcement.removed.end());
  for (const uint32_t id : gone) {
    forget(id);
    announced_.erase(id);
    events_.world.remove_segment(id);
  }
}

void PathMonitor::add(const pb::SegmentDescriptor& descriptor) {
  announced_.insert(descriptor.id);
  events_.world.add_segment(descriptor);
  if (descriptor.tier == pb::Tier::exposed) return;
  const bool left_alone = descriptor.health == pb::SegmentHealth::failed;
  const SegmentPath* known = find(descriptor.id);
  // A new credential is from a new process, of which nothing is known.
  if (left_alone || (known && known->descriptor.credential != descriptor.credential)) {
    forget(descriptor.id);
  }
  if (left_alone) return;

  SegmentPath& path = paths_[descriptor.id];
  const bool newly_doubted = descriptor.health == pb::SegmentHealth::doubted &&
                             path.descriptor.health != descriptor.health;
  path.descriptor = descriptor;
  if (newly_doubted && !path.fault) fail(path, pb::PathKind::data, true, "");
  if (path.fault) probe(path);
}

std::optional<Error> PathMonitor::submit(TransferSpec& transfer, Mover& mover, Route route) {
  transfer.id = ++last_transfer_;
  if (auto error = events_.world.move(transfer, 0)) return error;
  for (const uint32_t id : watched_) {
    if (paths_.at(id).is_long_faulty(now_)) route.tried.push_back(id);
  }
  flights_.emplace_hint(flights_.end(), transfer.id,
                        Flight{&mover, transfer.plan, transfer.start, transfer.length,
                               transfer.opcode == Opcode::write, transfer.checksums.has_value(),
                               route.replannable, now_, std::move(route.tried)});
  keep_ticking();
  return std::nullopt;
}

void PathMonitor::ended(Result& result) {
  if (const auto entry = flights_.extract(result.id)) {
    Flight& flight = entry.mapped();
    if (!result.clean() || !flight.holders.empty()) judge(flight, result);
    flight.mover->moved(result);
  } else if (const auto probe = probes_.extract(result.id)) {
    if (SegmentPath* path = find(probe.mapped())) probed(*path, result);
  }
}

void PathMonitor::close() {
  closed_ = true;
  timer_.cancel();
  for (const auto& [id, segment_id] : probes_) events_.world.cancel(id);
}

SegmentPath* PathMonitor::find(uint32_t segment_id) {
  const auto found = paths_.find(segment_id);
  return found == paths_.end() ? nullptr : &found->second;
}

void PathMonitor::forget(uint32_t segment_id) {
  for (auto& [id, probed] : probes_) {
    if (probed == segment_id) probed = 0;
  }
  const auto entry = paths_.extract(segment_id);
  watched_.erase(segment_id);
  if (entry && entry.mapped().fault) report();
}

void PathMonitor::judge(Flight& flight, Result& result) {
  if (result.state == State::complete && !flight.holders.empty()) {
    for (SegmentPath* path : paths_of(flight)) {
      path->recent_bytes += std::max(flight.length, kLeastCountedBytes);
    }
  }
  if (flight.given_up && result.state == State::canceled) {
    result.state = State::failed;
    blame_slowness(flight, result.faults);
  }
  for (const auto& [outcome, segment_id, offset] : result.faults) {
    SegmentPath* path = find(segment_id);
    if (!path || !(outcome.cause == Cause::io || breaks_path(outcome.cause))) continue;
    if (flight.writes) path->shun(now_);
    if (outcome.message == kVerySlow) {
      impair(*path, pb::PathKind::data, outcome.message);
    } else if (outcome.cause != Cause::io) {
      fail(*path, pb::PathKind::data, false, outcome.message);
    } else if (flight.writes) {
      impair(*path, pb::PathKind::disk, outcome.message);
    } else {
      probe(*path);
    }
  }
}

// A canceled write names the copies that were still on their way. A canceled read names none.
void PathMonitor::blame_slowness(Flight& flight, std::vector<Fault>& faults) {
  if (faults.empty()) {
    const auto paths = paths_of(flight);
    auto slow = std::ranges::find_if(paths, [](auto* path) { return path->fault.has_value(); });
    if (slow == paths.end()) slow = paths.begin();
    faults.push_back({{Cause::canceled}, paths.empty() ? 0 : (*slow)->descriptor.id, 0});
  }
  for (Fault& fault : faults) {
    if (fault.outcome.cause != Cause::canceled) continue;
    fault.outcome.cause = Cause::stalled;
    fault.outcome.message = kVerySlow;
  }
}

// Says that a path is slow or fails writes, unless worse is known of it.
void PathMonitor::impair(SegmentPath& path, pb::PathKind kind, const std::string& cause) {
  if (!path.is_unreadable()) fail(path, kind, true, cause);
}

void PathMonitor::fail(SegmentPath& path, pb::PathKind kind, bool readable,
                       const std::string& cause) {
  watch(path);
  if (path.fail(now_, kind, readable, cause)) report();
}

void PathMonitor::report() {
  std::vector<pb::PathFault> faults;
  for (const uint32_t id : watched_) {
    if (const auto& fault = paths_.at(id).fault) faults.push_back(*fault);
  }
  reports_++;
  changed_(std::move(faults));
}

void PathMonitor::watch(const SegmentPath& path) {
  watched_.insert(path.descriptor.id);
  keep_ticking();
}

void PathMonitor::keep_ticking() {
  if (closed_ || timer_.is_set()) return;
  timer_.after(kTickMs, [this] {
    now_++;
    watch_flights();
    watch_paths();
    if (!flights_.empty() || !watched_.empty()) keep_ticking();
  });
}

// A segment is judged by its oldest transfer, since the others may only be waiting behind that.
void PathMonitor::watch_flights() {
  std::map<const SegmentPath*, bool> is_slow;
  for (auto& [id, flight] : flights_) {
    if (now_ - flight.began < kLateAfter) break;
    const double overdue = now_ - flight.began - flight.length / kSlowBytesPerTick;
    std::vector<SegmentPath*> slow;
    for (SegmentPath* path : paths_of(flight)) {
      watch(*path);
      if (!is_slow.emplace(path, overdue >= kLateAfter && !is_moving(*path)).first->second)
        continue;
      slow.push_back(path);
      if (!path->fault) probe(*path);
    }
    if (flight.given_up || !should_give_up(flight, slow, overdue)) continue;
    flight.given_up = true;
    events_.world.cancel(id);
  }
}

// Only where another try could go elsewhere.
bool PathMonitor::should_give_up(Flight& flight, const std::vector<SegmentPath*>& slow,
                                 double overdue) {
  const auto is_faulty = [&](uint32_t id) { return find(id) && find(id)->fault; };
  const auto has_sound_copy = [&](const auto& ids) { return !std::ranges::all_of(ids, is_faulty); };
  if (flight.replannable && has_lost_its_way(flight)) return true;
  return flight.planned && std::ranges::any_of(slow, [&](const SegmentPath* path) {
           if (std::ranges::count(flight.patient_with, path->descriptor.id) > 0) return false;
           if (flight.writes)
             return (overdue >= kGiveUpAfter || path->fault) && can_replace(flight, *path);
           // Only once the Master has heard, so that a second plan for the same copy is waited for.
           if (flight.replannable && path->is_long_faulty(now_)) return true;
           return path->fault && std::ranges::all_of(flight.holders, has_sound_copy);
         });
}

// Since it was planned, the last readable copy of some shard has turned out not to be.
bool PathMonitor::has_lost_its_way(const Flight& flight) {
  const auto is_unreadable = [&](uint32_t id) { return find(id) && find(id)->is_unreadable(); };
  const auto broke_since = [&](uint32_t id) { return find(id)->broke_at > flight.began; };
  return std::ranges::any_of(flight.holders, [&](const auto& ids) {
    return std::ranges::all_of(ids, is_unreadable) && std::ranges::any_of(ids, broke_since);
  });
}

// Only the copies of one shard in one tier must be on different providers.
bool PathMonitor::can_replace(const Flight& flight, const SegmentPath& suspect) const {
  const pb::SegmentDescriptor& slow = suspect.descriptor;
  const auto& shard = *std::ranges::find_if(
      flight.holders, [&](const auto& ids) { return std::ranges::count(ids, slow.id) > 0; });
  std::set<std::string_view> used;
  for (const auto& [id, path] : paths_) {
    const bool is_copy = path.descriptor.tier == slow.tier && std::ranges::count(shard, id) > 0;
    if (is_copy) used.insert(path.descriptor.provider);
  }
  return std::ranges::any_of(paths_, [&](const auto& entry) {
    const SegmentPath& other = entry.second;
    return !other.fault && other.descriptor.tier == slow.tier &&
           !used.contains(other.descriptor.provider);
  });
}

void PathMonitor::watch_paths() {
  for (const uint32_t id : std::vector(watched_.begin(), watched_.end())) {
    SegmentPath& path = paths_.at(id);
    const bool probe_is_slow = now_ - path.probing_since.value_or(now_) > kSlowProbeTicks;
    if (probe_is_slow && !is_moving(path)) impair(path, pb::PathKind::data, kVerySlow);
    if (now_ >= path.probe_at) probe(path);
    path.recent_bytes = path.recent_bytes * (kRecentTicks - 1) / kRecentTicks;
    const bool idle = path.probe_at == kNoTick && !path.probing_since;
    if (idle && !path.fault && path.recent_bytes == 0) watched_.erase(id);
  }
}

void PathMonitor::probe(SegmentPath& path) {
  const pb::SegmentDescriptor& segment = path.descriptor;
  if (path.probing_since || closed_ || segment.size_bytes < kProbeBytes) return;
  if (!scratch_) scratch_.reset(new std::byte[kProbeBytes]);
  // Each at another place, so that one bad sector does not pass for a dead disk.
  const uint64_t offset = probe_count_++ % (segment.size_bytes / kProbeBytes) * kProbeBytes;
  std::string plan = plain_plan(segment.id, offset, kProbeBytes);
  const TransferSpec transfer{++last_transfer_, Opcode::read,
                              bytes_of(plan),   0,
                              kProbeBytes,      {{scratch_.get(), kProbeBytes}},
                              std::nullopt};
  if (events_.world.move(transfer, segment.id)) return;
  probes_[transfer.id] = segment.id;
  path.probing_since = now_;
  watch(path);
}

void PathMonitor::probed(SegmentPath& path, const Result& result) {
  const Tick ticks = now_ - *std::exchange(path.probing_since, std::nullopt);
  const Outcome outcome = result.faults.empty() ? Outcome{} : result.faults.front().outcome;
  const bool met_before = std::exchange(path.met_bad_sector, outcome.cause == Cause::io);
  if (outcome.ok() && (ticks <= kSlowProbeTicks || is_moving(path))) {
    if (path.pass(now_)) report();
    return;
  }
  if (outcome.ok()) fail(path, pb::PathKind::data, true, kVerySlow);
  if (met_before && path.met_bad_sector) fail(path, pb::PathKind::disk, false, outcome.message);
  if (breaks_path(outcome.cause)) fail(path, pb::PathKind::data, false, outcome.message);
  path.probe_later(now_);
}

std::vector<SegmentPath*> PathMonitor::paths_of(Flight& flight) {
  if (flight.holders.empty()) flight.holders = holders_in(flight.plan, flight.start, flight.length);
  std::vector<SegmentPath*> paths;
  for (const auto& ids : flight.holders) {
    for (const uint32_t id : ids) {
      SegmentPath* path = find(id);
      if (path && std::ranges::count(paths, path) == 0) paths.push_back(path);
    }
  }
  return paths;
}

}  // namespace torte::client
