// Regions: memory from `alloc` or `register`, which is the only memory that a Pointer may name.
// Each is a Python object with the buffer protocol. It stays registered until the last reference to
// it goes, which may be a running call's.
#pragma once

#include <span>

#include "python/objects.h"

namespace torte::python {

bool define_region_type();

PyObject* allocate_region(uint64_t size_bytes);
// `memory` is a Pointer, or a writable buffer, which the region holds. Gives (region, address,
// length).
PyObject* register_region(PyObject* memory);
// No further Pointer may name it.
void withdraw_region(PyObject* region);

// A borrowed reference, and the region's `bytes`. Null, with no exception, if there is none.
PyObject* region_around(std::span<std::byte> range, std::span<std::byte>& bytes);

bool read_pointer(PyObject* pointer, std::span<std::byte>& range);

inline bool contains(std::span<std::byte> outer, std::span<std::byte> inner) {
  const auto start = reinterpret_cast<uintptr_t>(outer.data());
  const auto at = reinterpret_cast<uintptr_t>(inner.data());
  return !outer.empty() && at >= start && at + inner.size() <= start + outer.size();
}

}  // namespace torte::python
