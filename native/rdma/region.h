// Memory regions registered with the NICs, and the process's list of them. Any thread may call
// these.
#pragma once

#include <map>
#include <mutex>
#include <span>

#include "engine/loop.h"
#include "rdma/device.h"

namespace torte::rdma {

// Throws SystemError, which names the fix.
Owned<ibv_mr> register_memory(Device& device, std::span<std::byte> memory, int access);

class Region {
 public:
  struct Keys {
    uint32_t local;
    uint32_t remote;
  };

  Region(std::span<std::byte> bytes, int access) : memory(bytes), access_(access) {}

  // Registers on the first call for a device. Throws SystemError, and after that throws the same
  // for a while without trying, since pinning pages only to fail is slow.
  Keys keys(Device& device);
  // Deregisters for good, even under work requests, which then fail.
  void revoke();

  const std::span<std::byte> memory;

 private:
  const int access_;
  std::mutex mutex_;
  std::map<Device*, Owned<ibv_mr>> registered_;
  std::optional<SystemError> failure_;
  Time retry_at_;
};

// The region is listed for as long as the result lives.
std::shared_ptr<void> list_region(std::shared_ptr<Region> region);

// A listed region that holds all these bytes, or null.
std::shared_ptr<Region> find_region(const void* data, size_t size);

// The node of the page, or -1.
int numa_node_of(const void* address);

}  // namespace torte::rdma
