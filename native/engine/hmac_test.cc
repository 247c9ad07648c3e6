// The expected digests come from Node's crypto.createHmac, with which the Master signs.
#include "hmac.h"

#include <gtest/gtest.h>

#include <string>
#include <string_view>

namespace torte {
namespace {

Digest sign(std::string_view key, std::string_view message) {
  return hmac_sha256(std::as_bytes(std::span(key)), std::as_bytes(std::span(message)));
}

std::string hex(const Digest& digest) {
  std::string text;
  for (const std::byte byte : digest) {
    for (const int shift : {4, 0})
      text += "0123456789abcdef"[std::to_integer<int>(byte >> shift) & 15];
  }
  return text;
}

TEST(Hmac, SignsAShortMessage) {
  EXPECT_EQ(hex(sign("Jefe", "what do ya want for nothing?")),
            "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
}

TEST(Hmac, SignsNothingWithNoKey) {
  EXPECT_EQ(hex(hmac_sha256({}, {})),
            "b613679a0814d9ec772f95d778c35fc5ff1697c493715653c6c712144292c5ad");
}

// Each message begins with the digest before it, so the last digest vouches for them all.
TEST(Hmac, PadsKeysAndMessagesOfEveryLength) {
  Digest digest{};
  for (size_t length = 0; length <= 200; ++length) {
    const std::string previous(reinterpret_cast<const char*>(digest.data()), digest.size());
    digest = sign(std::string(length, 'k'), previous + std::string(length, 'm'));
  }
  EXPECT_EQ(hex(digest), "e97a1518461caae3681f450ec8300accf6c51fde306dc1b149b708bd2e48abef");
}

TEST(Hmac, TellsDigestsApartByAnyOneBit) {
  const Digest digest = sign("key", "message");
  EXPECT_TRUE(digests_equal(digest, sign("key", "message")));
  for (size_t bit = 0; bit < 8 * digest.size(); ++bit) {
    Digest other = digest;
    other[bit / 8] ^= std::byte{1} << (bit % 8);
    EXPECT_FALSE(digests_equal(digest, other)) << bit;
  }
}

}  // namespace
}  // namespace torte
