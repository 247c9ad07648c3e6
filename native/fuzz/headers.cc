// Fuzzes what is read from a medium. An input is tried as it is, and then as the start of a block
// with the right checksum, which no mutation would find.
#include <algorithm>

#include "checksum/checksum.h"
#include "disk/disk_header.h"
#include "engine/bytes.h"
#include "fuzz/target.h"

namespace torte::fuzz {
namespace {

using Kind = ParsedDiskHeader::Kind;
constexpr size_t kSummedBytes = kDiskBlockBytes - sizeof(uint32_t);

Kind check_header(Bytes bytes) {
  const auto [kind, header] = parse_disk_header(bytes);
  const bool has_magic = bytes.size() >= 8 && std::memcmp(bytes.data(), "TORTESSD", 8) == 0;
  HOLDS((kind == Kind::foreign) == !has_magic);
  if (kind == Kind::newer) HOLDS(header.version > kDiskVersion && header.size_bytes == 0);
  if (kind != Kind::valid) return kind;
  HOLDS(bytes.size() >= kDiskBlockBytes && header.version == kDiskVersion);
  HOLDS(header.size_bytes > 0 && whole_blocks(header.size_bytes) <= kMaxDiskBytes);
  const auto again = encode_disk_header(header);
  HOLDS(std::equal(&again[16], &again[40], &bytes[16]));
  HOLDS(parse_disk_header(again).header == header);
  return kind;
}

void check_sealed(Bytes input) {
  std::array<std::byte, kDiskBlockBytes> block{};
  std::ranges::copy(input.first(std::min(input.size(), kSummedBytes)), block.begin());
  const uint32_t sum = crc32c(0, Bytes(block).first(kSummedBytes));
  put_le(&block[kSummedBytes], sum);
  const Kind kind = check_header(block);
  if (kind != Kind::valid && kind != Kind::newer) return;
  block[sum / 8 % block.size()] ^= std::byte(1 << sum % 8);
  const Kind flipped = check_header(block);
  HOLDS(flipped == Kind::damaged || flipped == Kind::foreign);
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  const auto header = encode_disk_header({.size_bytes = 1 << 30});
  write_seeds({*arguments, *arguments + *count},
              {seed_of(header), Seed(header.begin(), header.begin() + 40)});
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::byte* data, size_t size) {
  check_header({data, size});
  check_sealed({data, size});
  return 0;
}

}  // namespace torte::fuzz
