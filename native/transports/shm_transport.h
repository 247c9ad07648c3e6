// The shm transport: reaches segments on this host by mapping the file that their provider passes
// over a Unix socket. The mapping holds the member's lock, so it goes as soon as the socket hangs
// up. A segment that cannot be mapped is left to tcp or, where that is not allowed, sent commands
// over the socket.
#pragma once

#include "transports/tcp/transport.h"

namespace torte {

class ShmTransport final : public Transport {
 public:
  ShmTransport(LoopGroup& loops, CopyPool& copy_pool, const EngineOptions& options);

  const char* name() const override { return "shm"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  LoopGroup& loops_;
  CopyPool& copy_pool_;
  const std::chrono::milliseconds stall_;
  std::optional<TcpTransport> commands_;
};

}  // namespace torte
