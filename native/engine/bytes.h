// Loads and stores little-endian integers at any alignment.
#pragma once

#include <bit>
#include <cstddef>
#include <cstring>

namespace torte {

static_assert(std::endian::native == std::endian::little);

template <typename T>
T get_le(const std::byte* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

template <typename T>
void put_le(std::byte* at, const T& value) {
  std::memcpy(at, &value, sizeof value);
}

}  // namespace torte
