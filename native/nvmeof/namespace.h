// An initiator's hold on a namespace whose header names the expected segment. Any thread may use
// it, and letting go never waits for the target.
#pragma once

#include "disk/disk_io.h"
#include "nvmeof/target.h"

namespace torte {

class Namespace {
 public:
  // Blocks. Throws Refusal.
  static std::shared_ptr<Namespace> attach(const NvmeofTarget& target, uint64_t size_bytes);

  DiskIo& io() { return io_; }

 private:
  explicit Namespace(Fd device)
      : device_(std::move(device)), io_(device_.get(), kDiskBlockBytes, make_best_queue) {}

  const Fd device_;
  DiskIo io_;
};

}  // namespace torte
