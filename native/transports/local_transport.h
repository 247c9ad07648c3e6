// Reaches segments that a server in this very process serves, with one copy and no system call.
#pragma once

#include "engine/copy_pool.h"
#include "engine/transport.h"

namespace torte {

class LocalTransport final : public Transport {
 public:
  explicit LocalTransport(CopyPool& copy_pool) : copy_pool_(copy_pool) {}

  const char* name() const override { return "local"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override;

 private:
  CopyPool& copy_pool_;
};

}  // namespace torte
