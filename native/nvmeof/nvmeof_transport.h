// Reaches a segment on an NVMe-oF namespace through this host's own initiator, so that no byte
// passes through the provider.
#pragma once

#include <future>

#include "engine/engine.h"

namespace torte {

class NvmeofTransport final : public Transport {
 public:
  NvmeofTransport(LoopGroup& loops, const EngineOptions& options);
  // Waits briefly for the last goodbyes, since the process may be about to exit.
  ~NvmeofTransport() override;

  const char* name() const override { return "nvmeof"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  LoopGroup& loops_;
  const std::chrono::milliseconds stall_;
  std::shared_ptr<void> until_goodbye_;
  std::future<void> all_said_;
};

}  // namespace torte
