// A Route holds the channels that can reach one segment, and what the engine has learnt about them.
// Any thread may call a Route.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "engine/loop.h"
#include "engine/outcome.h"
#include "engine/transport.h"

namespace torte {

constexpr size_t kMaxTransports = 8;

// Shared by the segments of one provider.
struct PeerHealth {
  std::atomic<Time> avoid_until{};
};

class Route {
 public:
  // `channels` has one entry, perhaps null, for each of the engine's transports, best first.
  Route(RemoteSegment segment, std::vector<std::unique_ptr<Channel>> channels,
        std::shared_ptr<PeerHealth> health)
      : segment_(std::move(segment)), channels_(std::move(channels)), health_(std::move(health)) {}

  const RemoteSegment& segment() const { return segment_; }
  bool has_channel(size_t transport) const { return channels_[transport] != nullptr; }
  Channel& channel(size_t transport) const { return *channels_[transport]; }

  // The best transport from `first` on. One that lately declined is passed over unless it is the
  // last, which is always asked so that a failure has a fresh cause.
  std::optional<size_t> pick(size_t first, Time now) const {
    std::optional<size_t> last;
    for (size_t i = first; i < channels_.size(); i++) {
      if (!channels_[i]) continue;
      if (declined_until_[i].load() <= now) return i;
      last = i;
    }
    return last;
  }

  bool avoided(Time now) const { return health_->avoid_until.load() > now; }
  bool removed() const { return removed_; }
  std::optional<size_t> last_used() const {
    return last_used_ < kMaxTransports ? std::optional<size_t>(last_used_) : std::nullopt;
  }

  void note_success(size_t transport) {
    if (last_used_ != transport) last_used_ = transport;
  }
  void note_decline(size_t transport) { declined_until_[transport] = Clock::now() + kDeclineTime; }
  void note_peer_failure() { health_->avoid_until = Clock::now() + kAvoidTime; }

  void sweep() {
    for (auto& channel : channels_) {
      if (channel) channel->sweep();
    }
  }

  void remove() {
    removed_ = true;
    sweep();
  }

 private:
  static constexpr std::chrono::seconds kDeclineTime{1};
  static constexpr std::chrono::seconds kAvoidTime{5};

  const RemoteSegment segment_;
  const std::vector<std::unique_ptr<Channel>> channels_;
  const std::shared_ptr<PeerHealth> health_;
  std::array<std::atomic<Time>, kMaxTransports> declined_until_{};
  std::atomic<size_t> last_used_ = kMaxTransports;
  std::atomic<bool> removed_ = false;
};

}  // namespace torte
