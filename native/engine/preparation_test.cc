#include "engine/preparation.h"

#include <sys/mman.h>

#include "engine/memory.h"
#include "testing/cluster.h"

namespace torte::testing {
namespace {

bool is_resident(std::span<std::byte> memory) {
  std::vector<unsigned char> pages(memory.size() / page_bytes());
  EXPECT_EQ(mincore(memory.data(), memory.size(), pages.data()), 0);
  return std::ranges::all_of(pages, [](unsigned char page) { return page & 1; });
}

TEST(Preparation, FaultsInAllOfEachMemoryAndKeepsWhatIsWrittenMeanwhile) {
  const Mapping first(21 * MiB, -1), second(3 * MiB, -1), small(64 * KiB, -1);
  const Bytes value = random_bytes(MiB);
  const auto unaligned = first.bytes().subspan(page_bytes());
  const Preparation one(unaligned), two(second.bytes()), three(small.bytes());
  std::ranges::copy(value, &first.bytes()[9 * MiB]);
  EXPECT_TRUE(is_resident(small.bytes()));
  EXPECT_TRUE(eventually([&] { return is_resident(unaligned) && is_resident(second.bytes()); }));
  EXPECT_TRUE(same(first.bytes().subspan(9 * MiB, MiB), value));
}

TEST(Preparation, LeavesMemoryAloneOnceItHasEnded) {
  const Mapping large(1024 * MiB, -1), later(2 * MiB, -1);
  std::optional<Preparation> preparation(large.bytes());
  preparation.reset();
  ASSERT_EQ(madvise(large.bytes().data(), large.bytes().size(), MADV_DONTNEED), 0);
  // Memory is prepared in order, so this one comes after anything that was left of the first.
  preparation.emplace(later.bytes());
  ASSERT_TRUE(eventually([&] { return is_resident(later.bytes()); }));
  for (size_t at = 0; at < large.bytes().size(); at += kHugePageBytes) {
    ASSERT_FALSE(is_resident(large.bytes().subspan(at, page_bytes())));
  }
}

}  // namespace
}  // namespace torte::testing
