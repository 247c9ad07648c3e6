#include "rdma/initiator/gpu_direct.h"

#include "gpu/vram_staging.h"

namespace torte::rdma {
namespace {

std::atomic<bool> vram_refused = false;

std::shared_ptr<Region> region_of(const VramStaging& staging) {
  static std::mutex mutex;
  // Never destroyed, as the memory is not.
  static auto& regions = *new std::map<const VramStaging*, std::shared_ptr<Region>>;
  std::lock_guard lock(mutex);
  auto& region = regions[&staging];
  if (!region) region = std::make_shared<Region>(staging.bytes(), IBV_ACCESS_LOCAL_WRITE);
  return region;
}

}  // namespace

bool gpu_direct_refused() { return vram_refused; }

std::shared_ptr<Region> vram_region(const VramSlot& slot, Device& device) {
  auto region = region_of(VramStaging::holding(slot.get()));
  try {
    region->keys(device);
    return region;
  } catch (const SystemError&) {
    vram_refused = true;
    return nullptr;
  }
}

}  // namespace torte::rdma
