// The local transport: reaches segments served by this same process, with one copy.
#pragma once

#include "engine/copy_pool.h"
#include "engine/loop.h"
#include "engine/transport.h"

namespace torte {

class LocalTransport final : public Transport {
 public:
  LocalTransport(LoopGroup& loops, CopyPool& copy_pool, std::chrono::milliseconds stall)
      : loops_(loops), copy_pool_(copy_pool), stall_(stall) {}

  const char* name() const override { return "local"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  LoopGroup& loops_;
  CopyPool& copy_pool_;
  const std::chrono::milliseconds stall_;
};

}  // namespace torte
