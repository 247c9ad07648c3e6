// Registered bounce buffers, for requests whose own memory is not registered with the NIC. It grows
// on demand, up to a limit, and has small slots as well as large so that small requests can be
// deeply pipelined. One thread owns it.
#pragma once

#include <list>

#include "engine/memory.h"
#include "engine/transfer.h"
#include "rdma/region.h"

namespace torte::rdma {

class BounceSlots {
 public:
  struct Slot {
    std::byte* data;
    uint32_t key;
  };

  explicit BounceSlots(Device& device) : device_(device) {}

  // Empty if the caller must wait for a slot to be given back. Throws SystemError if none will be.
  std::optional<Slot> take(size_t bytes) {
    Shelf& shelf = shelf_for(bytes);
    if (shelf.free.empty() && shelf.slabs.size() < shelf.max_slabs) grow(shelf);
    if (shelf.free.empty()) return std::nullopt;
    const Slot slot = shelf.free.back();
    shelf.free.pop_back();
    return slot;
  }

  void give_back(Slot slot, size_t bytes) { shelf_for(bytes).free.push_back(slot); }

 private:
  struct Slab {
    explicit Slab(Device& device)
        : region(register_memory(device, mapping.bytes(), IBV_ACCESS_LOCAL_WRITE)) {}

    Mapping mapping{kPieceBytes, -1};
    Owned<ibv_mr> region;
  };

  struct Shelf {
    size_t slot_bytes;
    size_t max_slabs;
    std::list<Slab> slabs = {};
    std::vector<Slot> free = {};
  };

  Shelf& shelf_for(size_t bytes) { return bytes <= small_.slot_bytes ? small_ : large_; }

  void grow(Shelf& shelf) {
    try {
      const Slab& slab = shelf.slabs.emplace_back(device_);
      for (size_t at = 0; at < kPieceBytes; at += shelf.slot_bytes) {
        shelf.free.push_back({slab.mapping.bytes().data() + at, slab.region->lkey});
      }
    } catch (const SystemError&) {
      if (shelf.slabs.empty()) throw;
      shelf.max_slabs = shelf.slabs.size();
    }
  }

  Device& device_;
  Shelf small_{16 << 10, 8};
  Shelf large_{kPieceBytes, 32};
};

}  // namespace torte::rdma
