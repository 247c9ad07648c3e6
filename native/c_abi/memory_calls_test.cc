#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>

#include "c_abi/torte.h"
#include "engine/memory.h"

namespace torte::c_abi {

TEST(CAbiMemory, AllocatesZeroedAlignedPagesAndFreesThem) {
  constexpr size_t kBytes = (3 << 20) + 5;
  torte_memory* memory = torte_allocate(kBytes, nullptr);
  ASSERT_TRUE(memory);
  auto* data = static_cast<char*>(torte_address_of(memory));
  EXPECT_EQ(reinterpret_cast<uintptr_t>(data) % page_bytes(), 0u);
  EXPECT_TRUE(std::all_of(data, data + kBytes, [](char byte) { return byte == 0; }));
  torte_release(memory);
  EXPECT_EQ(msync(data, page_bytes(), MS_ASYNC), -1);
}

TEST(CAbiMemory, RefusesSizesThatCannotBe) {
  for (const uint64_t size_bytes : {uint64_t{0}, UINT64_MAX}) {
    torte_error error{};
    EXPECT_FALSE(torte_allocate(size_bytes, &error));
    EXPECT_STREQ(error.code, "INVALID");
  }
}

TEST(CAbiMemory, RegistersOnlyWhatIsMappedAndWritableThroughout) {
  const size_t page = page_bytes();
  const Mapping mapping(6 * page, -1);
  std::byte* data = mapping.bytes().data();
  data[page] = std::byte{7};
  ASSERT_EQ(mprotect(data + 2 * page, page, PROT_READ), 0);
  ASSERT_EQ(mprotect(data + 3 * page, page, PROT_NONE), 0);

  torte_memory* memory = torte_register(data + 1, 2 * page - 1, nullptr);
  ASSERT_TRUE(memory);
  EXPECT_EQ(torte_address_of(memory), data + 1);
  torte_release(memory);
  EXPECT_EQ(data[page], std::byte{7});

  const auto refusal = [](void* at, uint64_t size_bytes) {
    torte_error error{};
    EXPECT_FALSE(torte_register(at, size_bytes, &error));
    return std::string(error.code) + ": " + error.message;
  };
  EXPECT_TRUE(refusal(data + 1, 2 * page).starts_with("INVALID: cannot register"));
  EXPECT_TRUE(refusal(data + 3 * page, page).starts_with("INVALID: cannot register"));
  EXPECT_TRUE(refusal(nullptr, 1).starts_with("INVALID: cannot register 1 bytes at 0x0"));
  EXPECT_TRUE(refusal(reinterpret_cast<void*>(UINTPTR_MAX), 2).starts_with("INVALID"));
  ASSERT_EQ(munmap(data + page, page), 0);
  EXPECT_TRUE(refusal(data, 2 * page).starts_with("INVALID: cannot register"));
}

}  // namespace torte::c_abi
