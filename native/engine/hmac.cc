// SHA-256 (FIPS 180-4) and HMAC over it. It runs once a connection, so it is plain rather than
// fast, and spares the engine a link to any one OpenSSL. No branch or index depends on a secret.
#include "hmac.h"

#include <algorithm>
#include <bit>
#include <cstdint>

namespace torte {
namespace {

constexpr size_t kBlockBytes = 64;
using Block = std::array<std::byte, kBlockBytes>;

// The standard's constants: the first 32 fractional bits of a root of each of the first primes.
template <size_t kCount>
constexpr std::array<uint32_t, kCount> prime_root_fractions(int degree) {
  std::array<uint32_t, kCount> fractions{};
  size_t found = 0;
  for (uint32_t number = 2; found < kCount; ++number) {
    uint32_t divisor = 2;
    while (number % divisor != 0) ++divisor;
    if (divisor != number) continue;
    uint64_t root = 0;
    for (uint64_t bit = uint64_t{1} << 35; bit != 0; bit >>= 1) {
      __uint128_t power = 1;
      for (int i = 0; i < degree; ++i) power *= root | bit;
      if (power <= __uint128_t{number} << (32 * degree)) root |= bit;
    }
    fractions[found++] = static_cast<uint32_t>(root);
  }
  return fractions;
}

constexpr auto kInitialState = prime_root_fractions<8>(2);
constexpr auto kRoundConstants = prime_root_fractions<64>(3);

// Owned by the calling thread, for one digest.
class Sha256 {
 public:
  Sha256& add(std::span<const std::byte> bytes) {
    for (const std::byte byte : bytes) add_byte(byte);
    return *this;
  }

  Digest finish() {
    const uint64_t bits = 8 * length_bytes_;
    add_byte(std::byte{0x80});
    while (length_bytes_ % kBlockBytes != kBlockBytes - sizeof bits) add_byte(std::byte{0});
    for (int shift = 56; shift >= 0; shift -= 8) add_byte(static_cast<std::byte>(bits >> shift));
    Digest digest;
    for (size_t i = 0; i < digest.size(); ++i) {
      digest[i] = static_cast<std::byte>(state_[i / 4] >> (24 - 8 * (i % 4)));
    }
    return digest;
  }

 private:
  void add_byte(std::byte byte) {
    block_[length_bytes_++ % kBlockBytes] = byte;
    if (length_bytes_ % kBlockBytes == 0) compress();
  }

  void compress() {
    using std::rotr;
    std::array<uint32_t, 64> schedule{};
    for (size_t i = 0; i < kBlockBytes; ++i) {
      schedule[i / 4] = (schedule[i / 4] << 8) | std::to_integer<uint32_t>(block_[i]);
    }
    for (size_t i = 16; i < schedule.size(); ++i) {
      const uint32_t early = schedule[i - 15];
      const uint32_t late = schedule[i - 2];
      schedule[i] = schedule[i - 16] + (rotr(early, 7) ^ rotr(early, 18) ^ (early >> 3)) +
                    schedule[i - 7] + (rotr(late, 17) ^ rotr(late, 19) ^ (late >> 10));
    }
    auto working = state_;
    for (size_t i = 0; i < schedule.size(); ++i) {
      const auto [a, b, c, d, e, f, g, h] = working;
      const uint32_t first = h + (rotr(e, 6) ^ rotr(e, 11) ^ rotr(e, 25)) + ((e & f) ^ (~e & g)) +
                             kRoundConstants[i] + schedule[i];
      const uint32_t second =
          (rotr(a, 2) ^ rotr(a, 13) ^ rotr(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
      working = {first + second, a, b, c, d + first, e, f, g};
    }
    for (size_t i = 0; i < state_.size(); ++i) state_[i] += working[i];
  }

  std::array<uint32_t, 8> state_ = kInitialState;
  Block block_{};
  uint64_t length_bytes_ = 0;
};

Block masked(Block block, std::byte mask) {
  for (std::byte& byte : block) byte ^= mask;
  return block;
}

}  // namespace

Digest hmac_sha256(std::span<const std::byte> key, std::span<const std::byte> message) {
  Block padded_key{};
  if (key.size() > kBlockBytes) {
    std::ranges::copy(Sha256().add(key).finish(), padded_key.begin());
  } else {
    std::ranges::copy(key, padded_key.begin());
  }
  const Digest inner = Sha256().add(masked(padded_key, std::byte{0x36})).add(message).finish();
  return Sha256().add(masked(padded_key, std::byte{0x5c})).add(inner).finish();
}

bool digests_equal(const Digest& a, const Digest& b) {
  // Volatile, so that the compiler cannot stop at the first difference.
  volatile unsigned difference = 0;
  for (size_t i = 0; i < a.size(); ++i) {
    difference = difference | std::to_integer<unsigned>(a[i] ^ b[i]);
  }
  return difference == 0;
}

}  // namespace torte
