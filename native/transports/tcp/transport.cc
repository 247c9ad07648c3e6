#include "transports/tcp/transport.h"

#include <algorithm>

#include "engine/shared_loop.h"
#include "transports/tcp/connection.h"

namespace torte {

// The connections to one provider. Any thread may call or destroy it.
class TcpPeer {
 public:
  static std::shared_ptr<TcpPeer> create(LoopGroup& loops, const TcpEndpoint& endpoint,
                                         unsigned connections, Loop* owners_loop) {
    const auto peer = std::make_shared<TcpPeer>();
    const auto on_stall = [weak = std::weak_ptr(peer)](TcpConnection* stalled,
                                                       const Outcome& outcome) {
      if (const auto alive = weak.lock()) alive->fail_others(stalled, outcome);
    };
    const size_t first = loops.next_index();
    for (unsigned i = 0; i < connections; i++) {
      Loop& loop = loops[(first + i) % loops.size()];
      peer->connections_.push_back(std::make_unique<TcpConnection>(loop, endpoint, on_stall));
    }
    if (owners_loop) {
      peer->connections_.push_back(
          std::make_unique<TcpConnection>(*owners_loop, endpoint, on_stall));
      peer->owners_ = peer->connections_.back().get();
    }
    return peer;
  }

  ~TcpPeer() {
    for (auto& connection : connections_) destroy_on_its_loop(std::move(connection));
  }

  void submit(std::span<Request* const> requests, RunOn run_on) {
    const bool here = run_on == RunOn::caller && owners_ && SharedLoop::runs_here(owners_->loop());
    if (here && owners_->load_bytes() < kRunBytes) return owners_->post(requests);
    while (!requests.empty()) {
      size_t count = 0;
      for (size_t bytes = 0; count < requests.size() && bytes < kRunBytes; count++) {
        bytes += requests[count]->length();
      }
      least_loaded().post(requests.first(count));
      requests = requests.subspan(count);
    }
  }

  void sweep() {
    for (auto& connection : connections_) connection->post_sweep();
  }

  // One connection takes all the lone requests, which are the ones that get timed.
  std::chrono::nanoseconds latency() const {
    return (owners_ ? *owners_ : *connections_.front()).latency();
  }

 private:
  // Small requests stay together, so that they share system calls.
  static constexpr size_t kRunBytes = 256 << 10;

  TcpConnection& least_loaded() {
    const auto background = std::span(connections_).first(connections_.size() - (owners_ ? 1 : 0));
    return **std::ranges::min_element(background, {},
                                      [](const auto& each) { return each->load_bytes(); });
  }

  void fail_others(TcpConnection* stalled, const Outcome& outcome) {
    for (auto& connection : connections_) {
      if (connection.get() != stalled) connection->post_failure(outcome);
    }
  }

  std::vector<std::unique_ptr<TcpConnection>> connections_;
  // The last of them, if that is on the loop of the engine's owner.
  TcpConnection* owners_ = nullptr;
};

namespace {

class TcpChannel final : public Channel {
 public:
  explicit TcpChannel(std::shared_ptr<TcpPeer> peer) : peer_(std::move(peer)) {}

  void submit(std::span<Request* const> requests, RunOn run_on) override {
    peer_->submit(requests, run_on);
  }
  void sweep() override { peer_->sweep(); }
  std::chrono::nanoseconds latency() const override { return peer_->latency(); }

 private:
  const std::shared_ptr<TcpPeer> peer_;
};

}  // namespace

std::unique_ptr<Channel> TcpTransport::open(const Identity& identity,
                                            const RemoteSegment& segment) {
  if (segment.data_address.empty()) return nullptr;
  std::erase_if(peers_, [](const auto& entry) { return entry.second.expired(); });
  auto& shared =
      peers_[{segment.data_address, segment.credential, identity.cluster_id, identity.member_id}];
  auto peer = shared.lock();
  if (!peer) {
    TcpEndpoint endpoint{segment.data_address,
                         {identity, 0, segment.credential},
                         options_.congestion,
                         options_.stall};
    endpoint.hello.sends_commands = segment.data_address.starts_with(kUnixScheme);
    shared = peer =
        TcpPeer::create(loops_, endpoint, options_.connections_per_peer, options_.owners_loop);
  }
  return std::make_unique<TcpChannel>(std::move(peer));
}

}  // namespace torte
