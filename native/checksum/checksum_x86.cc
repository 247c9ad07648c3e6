// The x86-64 kernels: carry-less folding of 512-bit registers, and the crc32 instruction.
// Only functions marked with a target use those instructions, so one build runs on any CPU.
#if defined(__x86_64__)

#include <immintrin.h>

#include "checksum_kernel.h"
#include "checksum_lanes.h"
#include "checksum_polynomial.h"

#define TORTE_SSE42 [[gnu::target("sse4.2")]]
#define TORTE_AVX512 [[gnu::target("sse4.2,pclmul,avx512f,vpclmulqdq")]]

namespace torte {
namespace {

struct Sse42 {
  TORTE_SSE42 static uint32_t sum_byte(uint32_t state, uint8_t byte) {
    return _mm_crc32_u8(state, byte);
  }
  TORTE_SSE42 static uint32_t sum_word(uint32_t state, uint64_t word) {
    return static_cast<uint32_t>(_mm_crc32_u64(state, word));
  }
  static void stream(std::byte* to, uint64_t low, uint64_t high) {
    _mm_stream_si128(reinterpret_cast<__m128i*>(to),
                     _mm_set_epi64x(static_cast<int64_t>(high), static_cast<int64_t>(low)));
  }
};

template <ChecksumCopy kCopy>
TORTE_SSE42 uint32_t run_sse42(uint32_t state, std::byte* to, const std::byte* from, size_t bytes) {
  return ChecksumLanes<Sse42, kCopy>::run(state, to, from, bytes);
}

// Moves `earlier` forward by `kBytes` without changing its remainder, and adds it to `later`.
template <size_t kBytes>
TORTE_AVX512 __m512i fold(__m512i earlier, __m512i later) {
  // A reflected product with a 32-bit factor gains x^33, and the low half of each 128 bits stands
  // 64 bits before the high half.
  constexpr int64_t kLow = castagnoli::x_to_the(8 * kBytes + 64 - 33);
  constexpr int64_t kHigh = castagnoli::x_to_the(8 * kBytes - 33);
  constexpr int kXorOfThree = 0x96;
  const __m512i factors = _mm512_set4_epi64(kHigh, kLow, kHigh, kLow);
  return _mm512_ternarylogic_epi64(_mm512_clmulepi64_epi128(earlier, factors, 0x00),
                                   _mm512_clmulepi64_epi128(earlier, factors, 0x11), later,
                                   kXorOfThree);
}

template <ChecksumCopy kCopy>
TORTE_AVX512 __m512i move_line(std::byte* to, const std::byte* from, size_t at) {
  __m512i line = _mm512_loadu_si512(from + at);
  if constexpr (kCopy != ChecksumCopy::none) {
    // Hides where the value came from, or the compiler could load it again for its second use.
    asm("" : "+v"(line));
    auto* target = reinterpret_cast<__m512i*>(to + at);
    if constexpr (kCopy == ChecksumCopy::streaming) {
      _mm512_stream_si512(target, line);
    } else {
      _mm512_store_si512(target, line);
    }
  }
  return line;
}

template <ChecksumCopy kCopy>
TORTE_AVX512 uint32_t run_avx512(uint32_t state, std::byte* to, const std::byte* from,
                                 size_t bytes) {
  using Edges = ChecksumLanes<Sse42, kCopy>;
  constexpr size_t kLine = kChecksumLineBytes;
  constexpr size_t kRound = 4 * kLine;

  size_t at = bytes_before_line(kCopy == ChecksumCopy::none ? from : to, bytes);
  if (bytes - at < kRound) return Edges::run_short(state, to, from, 0, bytes);
  state = Edges::run_short(state, to, from, 0, at);

  __m512i a = _mm512_xor_si512(move_line<kCopy>(to, from, at),
                               _mm512_maskz_set1_epi32(1, static_cast<int>(state)));
  __m512i b = move_line<kCopy>(to, from, at + kLine);
  __m512i c = move_line<kCopy>(to, from, at + 2 * kLine);
  __m512i d = move_line<kCopy>(to, from, at + 3 * kLine);
  for (at += kRound; bytes - at >= kRound; at += kRound) {
    a = fold<kRound>(a, move_line<kCopy>(to, from, at));
    b = fold<kRound>(b, move_line<kCopy>(to, from, at + kLine));
    c = fold<kRound>(c, move_line<kCopy>(to, from, at + 2 * kLine));
    d = fold<kRound>(d, move_line<kCopy>(to, from, at + 3 * kLine));
  }
  a = fold<2 * kLine>(fold<kLine>(a, b), fold<kLine>(c, d));
  for (; bytes - at >= kLine; at += kLine) a = fold<kLine>(a, move_line<kCopy>(to, from, at));

  // These 64 bytes have the same remainder as everything folded into them.
  uint64_t words[kLine / 8];
  _mm512_storeu_si512(words, a);
  state = 0;
  for (const uint64_t word : words) state = Sse42::sum_word(state, word);
  return Edges::run_short(state, to, from, at, bytes);
}

}  // namespace

std::vector<ChecksumKernel> hardware_checksum_kernels() {
  using enum ChecksumCopy;
  __builtin_cpu_init();
  std::vector<ChecksumKernel> kernels;
  if (!__builtin_cpu_supports("sse4.2")) return kernels;
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("vpclmulqdq")) {
    kernels.push_back({"avx512", run_avx512<none>, run_avx512<cached>, run_avx512<streaming>});
  }
  kernels.push_back({"sse42", run_sse42<none>, run_sse42<cached>, run_sse42<streaming>});
  return kernels;
}

}  // namespace torte

#endif
