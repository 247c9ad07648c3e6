// The right to write a namespace directly (docs/nvmeof.md). Every write holds its claim until the
// target has answered, so the goodbye, which the destructor writes, follows the last of them.
// Any thread may use or drop it.
#pragma once

#include "nvmeof/namespace.h"
#include "transports/wire.h"

namespace torte {

class WriterClaim {
 public:
  struct Answer {
    std::shared_ptr<WriterClaim> claim;
    Outcome refusal = {};
  };
  // Asks the provider, and blocks for about `patience`. `until_goodbye` is held that long.
  static Answer ask(const std::string& address, const wire::Hello& hello,
                    std::chrono::milliseconds patience, std::shared_ptr<Namespace> disk,
                    std::shared_ptr<void> until_goodbye);

  WriterClaim() = default;
  WriterClaim(const WriterClaim&) = delete;
  ~WriterClaim();

  uint64_t connection_id() const { return connection_id_; }
  // The kernel gave up on a write, which the target may yet carry out: there will be no goodbye.
  void doubt() { in_doubt_ = true; }

 private:
  uint64_t connection_id_ = 0;
  uint64_t goodbye_offset_ = 0;
  std::array<std::byte, 16> token_{};
  std::shared_ptr<Namespace> disk_;
  std::shared_ptr<void> until_goodbye_;
  std::atomic<bool> in_doubt_ = false;
};

}  // namespace torte
