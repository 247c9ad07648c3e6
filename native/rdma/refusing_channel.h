// A Channel that declines every request, with the reason why RDMA cannot reach the segment. Any
// thread may call it.
#pragma once

#include "engine/engine.h"

namespace torte::rdma {

// Whether a request that rdma declines has nowhere to go.
inline bool stands_alone(const EngineOptions& options) { return !options.allows("tcp"); }

class RefusingChannel final : public Channel {
 public:
  explicit RefusingChannel(const std::string& why)
      : reason("the rdma transport cannot reach the segment: " + why) {}

  void submit(std::span<Request* const> requests, RunOn) override {
    const Outcome outcome = decline(Cause::no_transport, reason);
    for (Request* request : requests) request->finish(outcome);
  }
  void sweep() override {}

  const std::string reason;
};

}  // namespace torte::rdma
