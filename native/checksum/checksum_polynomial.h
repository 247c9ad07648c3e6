// Arithmetic modulo the Castagnoli polynomial, from which the compiler derives every table and
// constant. Values are bit-reflected, as the CRC register is: bit 31 is the coefficient of x^0.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace torte::castagnoli {

constexpr uint32_t times_x(uint32_t a) { return (a >> 1) ^ ((a & 1) ? 0x82f63b78u : 0); }

constexpr uint32_t multiply(uint32_t a, uint32_t b) {
  uint32_t product = 0;
  for (; a != 0; a <<= 1, b = times_x(b)) {
    if (a >> 31) product ^= b;
  }
  return product;
}

constexpr uint32_t x_to_the(size_t exponent) {
  uint32_t result = 1u << 31;
  for (uint32_t square = times_x(result); exponent != 0; exponent >>= 1) {
    if (exponent & 1) result = multiply(result, square);
    square = multiply(square, square);
  }
  return result;
}

using ByteTable = std::array<uint32_t, 256>;

// For each value of the register's lowest byte, the register after `bytes` zero bytes.
constexpr ByteTable advance_table(size_t bytes) {
  const uint32_t factor = x_to_the(8 * bytes);
  ByteTable table{};
  for (uint32_t bit = 1; bit < 256; bit <<= 1) {
    const uint32_t image = multiply(bit, factor);
    for (uint32_t below = 0; below < bit; ++below) table[bit | below] = image ^ table[below];
  }
  return table;
}

// Slicing: the register after `kBytes` bytes, of which the first `kWidth` are `value`, least
// significant first, and the rest are zero.
template <size_t kWidth, size_t kBytes>
inline uint32_t advance(uint64_t value) {
  static constexpr auto kTables = [] {
    std::array<ByteTable, kWidth> tables{};
    for (size_t i = 0; i < kWidth; ++i) tables[i] = advance_table(kBytes - i);
    return tables;
  }();
  uint32_t state = 0;
#pragma GCC unroll 8
  for (size_t i = 0; i < kWidth; ++i) state ^= kTables[i][(value >> (8 * i)) & 0xff];
  return state;
}

}  // namespace torte::castagnoli
