// An open NVMe-oF namespace, whose header has been checked to name the expected segment. Any thread
// may use it, and letting go never waits for the target.
#pragma once

#include "disk/disk_io.h"
#include "gpu/cufile_disk.h"
#include "nvmeof/target.h"

namespace torte {

class Namespace : public std::enable_shared_from_this<Namespace> {
 public:
  // Blocks. Throws Refusal.
  static std::shared_ptr<Namespace> attach(const NvmeofTarget& target, uint64_t size_bytes);

  DiskIo& io() { return io_; }
  // For jobs in GPU memory. The first call starts opening cuFile; null until that has worked.
  DiskIo* vram_io();
  bool progressed_since(Time since) const;

 private:
  explicit Namespace(Fd device)
      : device_(std::move(device)), io_(device_.get(), kDiskBlockBytes, make_best_queue) {}

  const Fd device_;
  DiskIo io_;
  std::atomic<bool> cufile_asked_ = false;
  std::unique_ptr<CufileDisk> cufile_;
  std::atomic<DiskIo*> vram_io_ = nullptr;
};

}  // namespace torte
