#include "rdma/region.h"

#include <linux/mempolicy.h>
#include <sys/syscall.h>

#include "engine/medium.h"
#include "rdma/rdma.h"

namespace torte::rdma {
namespace {

constexpr std::chrono::seconds kRegistrationRetry{30};
// Regions may nest. One hidden behind more than this many is missed, which costs only a copy.
constexpr int kMaxNestedRegions = 8;

struct RegionList {
  std::mutex mutex;
  std::multimap<uintptr_t, std::shared_ptr<Region>> by_start;
};

RegionList& region_list() {
  return per_process<RegionList>([] { return RegionList(); });
}

}  // namespace

Owned<ibv_mr> register_memory(Device& device, std::span<std::byte> memory, int access) {
  const std::string what =
      "cannot register " + std::to_string(memory.size()) + " bytes with " + device.name;
  if (memory.size() > device.limits.max_mr_size) {
    throw SystemError(EFBIG, what,
                      "it takes " + std::to_string(device.limits.max_mr_size) + " at most");
  }
  Owned<ibv_mr> region(verbs().reg_mr(device.domain.get(), memory.data(), memory.size(), access));
  if (region) return region;
  const int error = errno;
  throw SystemError(error, what,
                    error == ENOMEM || error == EPERM
                        ? "raise the memlock limit (ulimit -l unlimited, LimitMEMLOCK=infinity, or "
                          "docker run --ulimit memlock=-1)"
                        : "use ordinary, writable memory");
}

Region::Keys Region::keys(Device& device) {
  std::lock_guard lock(mutex_);
  Owned<ibv_mr>& region = registered_[&device];
  if (!region) {
    if (failure_ && Clock::now() < retry_at_) throw *failure_;
    try {
      region = register_memory(device, memory, access_);
    } catch (const SystemError& error) {
      failure_ = error;
      retry_at_ = Clock::now() + kRegistrationRetry;
      throw;
    }
  }
  return {region->lkey, region->rkey};
}

void Region::revoke() {
  std::lock_guard lock(mutex_);
  registered_.clear();
  failure_.emplace(ENOENT, "the segment has been withdrawn");
  retry_at_ = Time::max();
}

std::shared_ptr<void> list_region(std::shared_ptr<Region> region) {
  std::lock_guard lock(region_list().mutex);
  const auto start = reinterpret_cast<uintptr_t>(region->memory.data());
  const auto entry = region_list().by_start.emplace(start, std::move(region));
  return {&entry->second, [entry](void*) {
            // Deregistering is slow, so it happens after the lock is released.
            std::shared_ptr<Region> last;
            std::lock_guard held(region_list().mutex);
            last = std::move(entry->second);
            region_list().by_start.erase(entry);
          }};
}

std::shared_ptr<Region> find_region(const void* data, size_t size) {
  const auto address = reinterpret_cast<uintptr_t>(data);
  std::lock_guard lock(region_list().mutex);
  const auto& regions = region_list().by_start;
  auto entry = regions.upper_bound(address);
  for (int looked = 0; looked < kMaxNestedRegions && entry != regions.begin(); looked++) {
    --entry;
    if (within(address - entry->first, size, entry->second->memory.size())) return entry->second;
  }
  return nullptr;
}

std::shared_ptr<void> declare_memory(std::span<std::byte> memory) {
  if (memory.empty()) return nullptr;
  return list_region(std::make_shared<Region>(memory, IBV_ACCESS_LOCAL_WRITE));
}

int numa_node_of(const void* address) {
  int node = -1;
  const long failed =
      syscall(SYS_get_mempolicy, &node, nullptr, 0, address, MPOL_F_NODE | MPOL_F_ADDR);
  return failed ? -1 : node;
}

}  // namespace torte::rdma
