#include "transports/tcp/transport.h"

#include <algorithm>

#include "transports/tcp/connection.h"

namespace torte {

// The connections to one provider. Any thread may call or destroy it.
class TcpPeer {
 public:
  static std::shared_ptr<TcpPeer> create(LoopGroup& loops, const TcpEndpoint& endpoint,
                                         unsigned connections) {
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
    return peer;
  }

  ~TcpPeer() {
    for (auto& connection : connections_) destroy_on_its_loop(std::move(connection));
  }

  void submit(std::span<Request* const> requests) {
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

  // The first connection takes all the lone requests, which are the ones that get timed.
  std::chrono::nanoseconds latency() const { return connections_.front()->latency(); }

 private:
  // Small requests stay together, so that they share system calls.
  static constexpr size_t kRunBytes = 256 << 10;

  TcpConnection& least_loaded() {
    return **std::ranges::min_element(connections_, {},
                                      [](const auto& each) { return each->load_bytes(); });
  }

  void fail_others(TcpConnection* stalled, const Outcome& outcome) {
    for (auto& connection : connections_) {
      if (connection.get() != stalled) connection->post_failure(outcome);
    }
  }

  std::vector<std::unique_ptr<TcpConnection>> connections_;
};

namespace {

class TcpChannel final : public Channel {
 public:
  explicit TcpChannel(std::shared_ptr<TcpPeer> peer) : peer_(std::move(peer)) {}

  void submit(std::span<Request* const> requests, RunOn) override { peer_->submit(requests); }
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
    shared = peer = TcpPeer::create(loops_, endpoint, options_.connections_per_peer);
  }
  return std::make_unique<TcpChannel>(std::move(peer));
}

}  // namespace torte
