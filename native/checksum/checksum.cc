// Chooses the CRC-32C implementation (kernel) once, and holds the portable one, which needs only
// tables.
#include "checksum.h"

#include "checksum_kernel.h"
#include "checksum_lanes.h"
#include "checksum_polynomial.h"

namespace torte {
namespace {

struct Tables {
  static uint32_t sum_byte(uint32_t state, uint8_t byte) {
    return (state >> 8) ^ castagnoli::advance<1, 1>(state ^ byte);
  }
  static uint32_t sum_word(uint32_t state, uint64_t word) {
    return castagnoli::advance<8, 8>(state ^ word);
  }
};

template <ChecksumCopy kCopy>
uint32_t run_portable(uint32_t state, std::byte* to, const std::byte* from, size_t bytes) {
  return ChecksumLanes<Tables, kCopy>::run(state, to, from, bytes);
}

const ChecksumKernel& fastest_kernel() {
  static const ChecksumKernel kernel = checksum_kernels().front();
  return kernel;
}

}  // namespace

#if !defined(__x86_64__) && !defined(__aarch64__)
std::vector<ChecksumKernel> hardware_checksum_kernels() { return {}; }
#endif

std::vector<ChecksumKernel> checksum_kernels() {
  using enum ChecksumCopy;
  std::vector<ChecksumKernel> kernels = hardware_checksum_kernels();
  // No portable store bypasses the cache.
  kernels.push_back({"portable", run_portable<none>, run_portable<cached>, run_portable<cached>});
  return kernels;
}

uint32_t crc32c(uint32_t crc, std::span<const std::byte> bytes) {
  return ~fastest_kernel().sum(~crc, nullptr, bytes.data(), bytes.size());
}

uint32_t copy_crc32c(uint32_t crc, std::byte* to, std::span<const std::byte> from, Store store) {
  const ChecksumKernel& kernel = fastest_kernel();
  const auto copy = store == Store::streaming ? kernel.copy_streaming : kernel.copy_cached;
  return ~copy(~crc, to, from.data(), from.size());
}

}  // namespace torte
