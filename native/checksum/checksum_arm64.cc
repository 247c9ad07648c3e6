// The arm64 kernel. The CRC instructions are optional before ARMv8.1, so Linux is asked for them.
#if defined(__aarch64__)

#include <asm/hwcap.h>
#include <sys/auxv.h>

#include "checksum_kernel.h"
#include "checksum_lanes.h"

// Older releases of <arm_acle.h> declare the intrinsics only under a compiler flag.
#if defined(__clang__)
#define TORTE_CRC [[gnu::target("crc")]]
#define TORTE_CRC_BYTE __builtin_arm_crc32cb
#define TORTE_CRC_WORD __builtin_arm_crc32cd
#else
#define TORTE_CRC [[gnu::target("+crc")]]
#define TORTE_CRC_BYTE __builtin_aarch64_crc32cb
#define TORTE_CRC_WORD __builtin_aarch64_crc32cx
#endif

namespace torte {
namespace {

struct Arm64 {
  TORTE_CRC static uint32_t sum_byte(uint32_t state, uint8_t byte) {
    return TORTE_CRC_BYTE(state, byte);
  }
  TORTE_CRC static uint32_t sum_word(uint32_t state, uint64_t word) {
    return TORTE_CRC_WORD(state, word);
  }
  static void stream(std::byte* to, uint64_t low, uint64_t high) {
    asm("stnp %x1, %x2, %0" : "=Q"(*reinterpret_cast<std::byte(*)[16]>(to)) : "r"(low), "r"(high));
  }
};

template <ChecksumCopy kCopy>
TORTE_CRC uint32_t run_arm64(uint32_t state, std::byte* to, const std::byte* from, size_t bytes) {
  return ChecksumLanes<Arm64, kCopy>::run(state, to, from, bytes);
}

}  // namespace

std::vector<ChecksumKernel> hardware_checksum_kernels() {
  using enum ChecksumCopy;
  if ((getauxval(AT_HWCAP) & HWCAP_CRC32) == 0) return {};
  return {{"arm64", run_arm64<none>, run_arm64<cached>, run_arm64<streaming>}};
}

}  // namespace torte

#endif
