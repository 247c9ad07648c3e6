// What the client believes of its way to one segment: a circuit breaker, with the rules of
// packages/engine/paths/segment-path.ts. Times are in ticks of the path monitor.
#pragma once

#include <algorithm>
#include <limits>
#include <utility>

#include "client/gen/messages.h"

namespace torte::client {

using Tick = int64_t;
constexpr Tick kNoTick = std::numeric_limits<Tick>::max() / 2;

class SegmentPath {
 public:
  bool is_unreadable() const { return fault && !fault->readable; }
  // The Master has surely heard of it, so a plan names it only for want of another.
  bool is_long_faulty(Tick now) const { return fault && now - since > 2; }

  // Gives whether the Master must be told.
  bool fail(Tick now, pb::PathKind kind, bool readable, const std::string& cause) {
    if (!fault) {
      since = probe_at = now;
      probe_gap_ = kLeastProbeGap;
    }
    if (!readable && !is_unreadable()) broke_at = now;
    if (fault && !fault->cause.empty() && fault->kind == kind && fault->readable == readable) {
      return false;
    }
    fault = {kind, descriptor.id, readable, cause.substr(0, kMaxCauseBytes)};
    return true;
  }

  // After a write has failed, or been given up as too slow. A probe cannot show that writes work.
  void shun(Tick now) {
    if (now < shunned_until_) return;
    const bool relapse = now - shunned_until_ < kLongestShun;
    shun_for_ = relapse ? std::min(kShunGrowth * shun_for_, kLongestShun) : kLeastShun;
    shunned_until_ = now + shun_for_;
  }

  void probe_later(Tick now) {
    probe_at = now + probe_gap_;
    probe_gap_ = std::min(2 * probe_gap_, kLongestProbeGap);
  }

  // A probe was answered quickly. Gives whether the Master must be told.
  bool pass(Tick now) {
    const bool shunned = fault && now < shunned_until_;
    probe_at = shunned ? shunned_until_ : kNoTick;
    if (shunned) return !std::exchange(fault->readable, true);
    return std::exchange(fault, std::nullopt).has_value();
  }

  pb::SegmentDescriptor descriptor;
  std::optional<pb::PathFault> fault;
  // When the present fault began.
  Tick since = 0;
  // When it was last found unreadable, having been thought readable.
  Tick broke_at = -kNoTick;
  Tick probe_at = kNoTick;
  std::optional<Tick> probing_since;
  // The last probe met an error of the medium, which may have been one bad sector.
  bool met_bad_sector = false;
  // Bytes that late transfers have moved of late. A long queue that moves is not a slow path.
  uint64_t recent_bytes = 0;

 private:
  static constexpr Tick kLeastShun = 10;
  static constexpr Tick kLongestShun = 300;
  static constexpr Tick kShunGrowth = 4;
  static constexpr Tick kLeastProbeGap = 2;
  static constexpr Tick kLongestProbeGap = 20;
  static constexpr size_t kMaxCauseBytes = 256;

  Tick probe_gap_ = kLeastProbeGap;
  Tick shun_for_ = 0;
  Tick shunned_until_ = -kNoTick;
};

}  // namespace torte::client
