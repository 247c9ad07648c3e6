#include "checksum.h"

#include <gtest/gtest.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <random>
#include <string_view>
#include <vector>

#include "checksum_kernel.h"

namespace torte {
namespace {

using Bytes = std::vector<std::byte>;

uint32_t bitwise(uint32_t state, std::span<const std::byte> bytes) {
  for (const std::byte byte : bytes) {
    state ^= std::to_integer<uint32_t>(byte);
    for (int bit = 0; bit < 8; ++bit) state = (state >> 1) ^ ((state & 1) * 0x82f63b78u);
  }
  return state;
}

Bytes random_bytes(size_t count) {
  std::mt19937 random(1);
  Bytes bytes(count);
  for (std::byte& byte : bytes) byte = static_cast<std::byte>(random());
  return bytes;
}

// Shared with child processes, and between two pages that fault when touched.
class GuardedPages {
 public:
  GuardedPages()
      : base_(static_cast<std::byte*>(
            mmap(nullptr, 3 * kBytes, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))) {
    EXPECT_EQ(mprotect(base_ + kBytes, kBytes, PROT_READ | PROT_WRITE), 0);
  }
  GuardedPages(const GuardedPages&) = delete;
  ~GuardedPages() { munmap(base_, 3 * kBytes); }
  std::span<std::byte> bytes() const { return {base_ + kBytes, kBytes}; }

 private:
  static constexpr size_t kBytes = 64 * 1024;
  std::byte* base_;
};

TEST(Checksum, GivesThePublishedCheckValues) {
  EXPECT_EQ(crc32c(0, std::as_bytes(std::span(std::string_view("123456789")))), 0xe3069283u);
  EXPECT_EQ(crc32c(0, Bytes(32, std::byte{0})), 0x8a9136aau);
  EXPECT_EQ(crc32c(0, Bytes(32, std::byte{0xff})), 0x62a8ab43u);
}

TEST(Checksum, IsUnchangedByNoBytes) {
  EXPECT_EQ(crc32c(7, {}), 7u);
  EXPECT_EQ(copy_crc32c(7, nullptr, {}, Store::streaming), 7u);
}

TEST(Checksum, ContinuesAcrossSumsAndCopies) {
  const Bytes from = random_bytes(20'000);
  for (const Store store : {Store::cached, Store::streaming}) {
    for (const size_t cut : {0, 1, 777, 19'999, 20'000}) {
      Bytes to(from.size() - cut);
      const uint32_t head = crc32c(0, std::span(from).first(cut));
      EXPECT_EQ(copy_crc32c(head, to.data(), std::span(from).subspan(cut), store),
                ~bitwise(~0u, from));
      EXPECT_TRUE(std::ranges::equal(to, std::span(from).subspan(cut)));
    }
  }
}

class EachKernel : public ::testing::TestWithParam<size_t> {
 protected:
  void check(std::span<const std::byte> from, size_t to_offset) {
    SCOPED_TRACE(::testing::Message() << from.size() << " bytes to offset " << to_offset);
    const auto state = static_cast<uint32_t>(random_());
    const uint32_t expected = bitwise(state, from);
    ASSERT_EQ(kernel_.sum(state, nullptr, from.data(), from.size()), expected);
    for (const auto copy : {kernel_.copy_cached, kernel_.copy_streaming}) {
      Bytes to(to_offset + from.size() + 64, std::byte{0xa5});
      Bytes wanted = to;
      std::ranges::copy(from, wanted.data() + to_offset);
      ASSERT_EQ(copy(state, to.data() + to_offset, from.data(), from.size()), expected);
      ASSERT_EQ(std::memcmp(to.data(), wanted.data(), to.size()), 0);
    }
  }

  const ChecksumKernel kernel_ = checksum_kernels()[GetParam()];
  std::mt19937 random_{2};
};

TEST_P(EachKernel, MatchesTheReferenceAtEveryShortLength) {
  const Bytes from = random_bytes(3400);
  for (size_t length = 0; length <= 3300; ++length) {
    ASSERT_NO_FATAL_FAILURE(check(std::span(from).subspan(random_() % 64, length), random_() % 64));
  }
}

TEST_P(EachKernel, MatchesTheReferenceAtEveryPairOfAlignments) {
  const Bytes from = random_bytes(700);
  for (size_t pair = 0; pair < 64 * 64; ++pair) {
    ASSERT_NO_FATAL_FAILURE(check(std::span(from).subspan(pair / 64, 600), pair % 64));
  }
}

TEST_P(EachKernel, MatchesTheReferenceOnLongInputs) {
  const Bytes from = random_bytes(1 << 20);
  for (const size_t length : {16 << 10, 64 << 10, 1 << 20}) check({from.data(), length}, 0);
  for (int round = 0; round < 50; ++round) {
    const size_t length = random_() % 70'000;
    ASSERT_NO_FATAL_FAILURE(check(std::span(from).subspan(random_() % 64, length), random_() % 64));
  }
}

TEST_P(EachKernel, ReadsNothingOutsideItsInput) {
  const GuardedPages pages;
  std::ranges::copy(random_bytes(pages.bytes().size()), pages.bytes().begin());
  for (size_t length = 0; length < 4000; length += 13) {
    ASSERT_NO_FATAL_FAILURE(check(pages.bytes().first(length), length % 64));
    ASSERT_NO_FATAL_FAILURE(check(pages.bytes().last(length), length % 64));
  }
}

TEST_P(EachKernel, SumsWhatItStoredWhileAnotherProcessChangesTheSource) {
  const GuardedPages pages;
  const auto from = pages.bytes().subspan(3, 4001);
  volatile std::byte* const changing = from.data();
  const pid_t writer = fork();
  ASSERT_GE(writer, 0);
  if (writer == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (size_t step = 0;; ++step) changing[step % from.size()] = static_cast<std::byte>(step);
  }
  while (changing[1] == std::byte{0}) sched_yield();

  Bytes to(from.size());
  int mismatches = 0;
  for (int round = 0; round < 1000; ++round) {
    const auto copy = round % 2 ? kernel_.copy_cached : kernel_.copy_streaming;
    const uint32_t state = copy(0, to.data(), from.data(), from.size());
    mismatches += state != bitwise(0, to);
  }
  kill(writer, SIGKILL);
  waitpid(writer, nullptr, 0);
  EXPECT_EQ(mismatches, 0);
}

INSTANTIATE_TEST_SUITE_P(Checksum, EachKernel,
                         ::testing::Range(size_t{0}, checksum_kernels().size()),
                         [](const auto& test) { return checksum_kernels()[test.param].name; });

}  // namespace
}  // namespace torte
