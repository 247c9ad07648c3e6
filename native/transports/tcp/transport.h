// The tcp transport: reaches any segment, over a few connections that all the segments of one
// provider share.
#pragma once

#include <map>

#include "engine/engine.h"

namespace torte {

class TcpPeer;

class TcpTransport final : public Transport {
 public:
  TcpTransport(LoopGroup& loops, const EngineOptions& options) : loops_(loops), options_(options) {}

  const char* name() const override { return "tcp"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  LoopGroup& loops_;
  const EngineOptions options_;
  // A credential stands for one provider's key and one identity, so a restart of either end
  // makes a new peer.
  using PeerKey = std::tuple<std::string, Digest, ClusterId, uint64_t>;
  std::map<PeerKey, std::weak_ptr<TcpPeer>> peers_;
};

}  // namespace torte
