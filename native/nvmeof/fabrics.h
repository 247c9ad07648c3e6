// Connects to NVMe-oF targets through the kernel's initiator. A connection belongs to the host and
// others may be using it, so one that exists is reused, and none is ever ended.
#pragma once

#include "nvmeof/target.h"

namespace torte {

struct NvmeDevice {
  std::string path;
  std::string wwid;
  uint32_t namespace_id;
  uint64_t size_bytes;
};

// Finds the namespace's block device, connecting first if need be. It may block for minutes.
// Throws Refusal.
NvmeDevice attach_namespace(const NvmeofTarget& target);

}  // namespace torte
