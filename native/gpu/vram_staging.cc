#include "gpu/vram_staging.h"

#include <map>

#include "engine/fd.h"

namespace torte {
namespace {

struct VramStagings {
  std::mutex mutex;
  std::map<int, VramStaging*> by_device;
};

// Never destroyed, since a hung disk may still hold a slot at exit.
VramStagings& vram_stagings() {
  static auto& all = *new VramStagings;
  return all;
}

}  // namespace

VramStaging::VramStaging(int device) : context_(device) {
  cuda::Address address;
  cuda::check(context_.run(cuda::api().allocate, &address, kSlots * kPieceBytes), "allocate");
  bytes_ = {reinterpret_cast<std::byte*>(address), kSlots * kPieceBytes};
  for (size_t slot = 0; slot < kSlots; slot++) free_.push_back(bytes_.data() + slot * kPieceBytes);
}

VramStaging* VramStaging::of(int device) {
  std::lock_guard lock(vram_stagings().mutex);
  const auto [entry, added] = vram_stagings().by_device.try_emplace(device);
  try {
    if (added) entry->second = new VramStaging(device);
  } catch (const Refusal&) {
    // Pinned memory serves.
  }
  return entry->second;
}

VramStaging& VramStaging::holding(const std::byte* address) {
  std::lock_guard lock(vram_stagings().mutex);
  for (const auto& [device, staging] : vram_stagings().by_device) {
    if (!staging) continue;
    const auto bytes = staging->bytes_;
    if (address >= bytes.data() && address < bytes.data() + bytes.size()) return *staging;
  }
  std::abort();
}

VramSlot VramStaging::take() {
  std::lock_guard lock(mutex_);
  if (free_.empty()) return nullptr;
  std::byte* slot = free_.back();
  free_.pop_back();
  return {slot, [this](std::byte* unused) {
            std::lock_guard returning(mutex_);
            free_.push_back(unused);
          }};
}

}  // namespace torte
