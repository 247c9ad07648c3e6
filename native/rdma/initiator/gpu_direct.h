// GPUDirect RDMA: NICs read and write VramStaging, if the kernel lets it be registered, as
// nvidia_peermem does. After one refusal the process keeps to pinned memory. Any thread may call
// these.
#pragma once

#include "engine/request.h"
#include "rdma/region.h"

namespace torte::rdma {

bool gpu_direct_refused();

// The region around a slot, registered with the device; null if that was refused.
std::shared_ptr<Region> vram_region(const VramSlot& slot, Device& device);

}  // namespace torte::rdma
