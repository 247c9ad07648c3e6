// Reaches segments of this host by mapping the file that their provider passes over a Unix socket.
// The mapping holds the member's lock, so it goes as soon as the socket hangs up.
#pragma once

#include "engine/copy_pool.h"
#include "engine/loop.h"
#include "engine/transport.h"

namespace torte {

class ShmTransport final : public Transport {
 public:
  ShmTransport(LoopGroup& loops, CopyPool& copy_pool, std::chrono::milliseconds stall)
      : loops_(loops), copy_pool_(copy_pool), stall_(stall) {}

  const char* name() const override { return "shm"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  LoopGroup& loops_;
  CopyPool& copy_pool_;
  const std::chrono::milliseconds stall_;
};

}  // namespace torte
