#include "disk/disk_header.h"

#include <fstream>

#include "testing/disk.h"

namespace torte::testing {
namespace {

using HeaderKind = ParsedDiskHeader::Kind;
const DiskHeader kSomeHeader{{std::byte{9}}, 5 * MiB};

TEST(DiskHeader, IsReadAsItWasWritten) {
  const auto parsed = parse_disk_header(encode_disk_header(kSomeHeader));
  EXPECT_EQ(parsed.kind, HeaderKind::valid);
  EXPECT_EQ(parsed.header, kSomeHeader);
}

TEST(DiskHeader, IsRefusedWithAnyByteChangedOrMissing) {
  for (size_t at = 0; at < kDiskBlockBytes; at++) {
    auto bytes = encode_disk_header(kSomeHeader);
    const HeaderKind expected = at < 8 ? HeaderKind::foreign : HeaderKind::damaged;
    ASSERT_EQ(parse_disk_header(std::span(bytes).first(at)).kind, expected);
    bytes[at] ^= std::byte{1} << at % 8;
    ASSERT_EQ(parse_disk_header(bytes).kind, expected);
  }
}

TEST(DiskHeader, OfANewerVersionKeepsTheSegmentShut) {
  const ScratchFile file;
  const auto bytes = encode_disk_header({.size_bytes = MiB, .version = kDiskVersion + 1});
  std::ofstream(file.path).write(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  try {
    DiskMedium(file.path, MiB, make_best_queue).fill();
    FAIL() << "it opened";
  } catch (const Refusal& refusal) {
    EXPECT_STREQ(refusal.code, "UNSUPPORTED");
  }
  EXPECT_EQ(std::filesystem::file_size(file.path), bytes.size());
}

}  // namespace
}  // namespace torte::testing
