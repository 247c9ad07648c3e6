// A little memory on each GPU that a NIC or a disk may read and write by itself. It is allocated
// when a transport first wants it and kept for the life of the process, so it is registered only
// once. Any thread may call it.
#pragma once

#include <memory>
#include <mutex>

#include "engine/transfer.h"
#include "gpu/cuda_resources.h"

namespace torte {

class VramStaging {
 public:
  static constexpr size_t kSlots = 32;

  // Null if the GPU had no room.
  static VramStaging* of(int device);
  // Of an address in a slot.
  static VramStaging& holding(const std::byte* address);

  // Null if all are taken.
  VramSlot take();

  std::span<std::byte> bytes() const { return bytes_; }
  const cuda::PrimaryContext& context() const { return context_; }

 private:
  explicit VramStaging(int device);

  const cuda::PrimaryContext context_;
  std::span<std::byte> bytes_;
  std::mutex mutex_;
  std::vector<std::byte*> free_;
};

}  // namespace torte
