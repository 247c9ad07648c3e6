// The loop shared by the kernels that sum a word at a time. One step of a CRC waits for the last,
// so three stretches are summed side by side and then joined.
//
// `Cpu` supplies sum_byte, sum_word and stream (a store of two words that bypasses the cache).
// Each source byte is loaded once, so that what is summed is what is stored.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>

#include "checksum_kernel.h"
#include "checksum_polynomial.h"

namespace torte {

static_assert(std::endian::native == std::endian::little);

inline size_t bytes_before_line(const std::byte* address, size_t at_most) {
  return std::min(at_most, -reinterpret_cast<uintptr_t>(address) % kChecksumLineBytes);
}

template <class Cpu, ChecksumCopy kCopy>
class ChecksumLanes {
 public:
  // Inlined by force, so that it is compiled for the instructions that its caller may use.
  [[gnu::always_inline]] static uint32_t run(uint32_t state, std::byte* to, const std::byte* from,
                                             size_t bytes) {
    size_t at = bytes_before_line(kCopy == ChecksumCopy::none ? from : to, bytes);
    state = run_short(state, to, from, 0, at);
    for (; bytes - at >= 3 * kLaneBytes; at += 3 * kLaneBytes) {
      uint32_t second = 0;
      uint32_t third = 0;
      for (size_t line = at; line < at + kLaneBytes; line += kChecksumLineBytes) {
        // The CPU's own prefetcher does not follow three short stretches.
        const size_t ahead = at + 3 * kLaneBytes + 3 * (line - at);
        for (size_t i = 0; i < 3; ++i) {
          __builtin_prefetch(from + std::min(ahead + i * kChecksumLineBytes, bytes));
        }
        state = run_line(state, to, from, line);
        second = run_line(second, to, from, line + kLaneBytes);
        third = run_line(third, to, from, line + 2 * kLaneBytes);
      }
      state = castagnoli::advance<4, kLaneBytes>(state) ^ second;
      state = castagnoli::advance<4, kLaneBytes>(state) ^ third;
    }
    for (; bytes - at >= kChecksumLineBytes; at += kChecksumLineBytes) {
      state = run_line(state, to, from, at);
    }
    return run_short(state, to, from, at, bytes);
  }

  // The range [at, end) in one lane, at any alignment, through the cache.
  [[gnu::always_inline]] static uint32_t run_short(uint32_t state, std::byte* to,
                                                   const std::byte* from, size_t at, size_t end) {
    for (; end - at >= 8; at += 8) state = Cpu::sum_word(state, move<uint64_t>(to, from, at));
    for (; at < end; ++at) state = Cpu::sum_byte(state, move<uint8_t>(to, from, at));
    return state;
  }

 private:
  static constexpr size_t kLaneBytes = 1024;

  template <class Word>
  static Word load_once(const std::byte* from) {
    Word word;
    std::memcpy(&word, from, sizeof word);
    // Hides where the value came from, or the compiler could load it again for its second use.
    asm("" : "+r"(word));
    return word;
  }

  template <class Word>
  static Word move(std::byte* to, const std::byte* from, size_t at) {
    const Word word = load_once<Word>(from + at);
    if constexpr (kCopy != ChecksumCopy::none) std::memcpy(to + at, &word, sizeof word);
    return word;
  }

  [[gnu::always_inline]] static uint32_t run_line(uint32_t state, std::byte* to,
                                                  const std::byte* from, size_t line) {
#pragma GCC unroll 4
    for (size_t pair = 0; pair < kChecksumLineBytes / 16; ++pair) {
      const size_t at = line + 16 * pair;
      const uint64_t words[] = {load_once<uint64_t>(from + at), load_once<uint64_t>(from + at + 8)};
      if constexpr (kCopy == ChecksumCopy::streaming) Cpu::stream(to + at, words[0], words[1]);
      if constexpr (kCopy == ChecksumCopy::cached) {
        std::memcpy(to + at, &words[0], 8);
        std::memcpy(to + at + 8, &words[1], 8);
      }
      state = Cpu::sum_word(Cpu::sum_word(state, words[0]), words[1]);
    }
    return state;
  }
};

}  // namespace torte
