#include "disk/disk_header.h"

#include "checksum/checksum.h"
#include "engine/bytes.h"

namespace torte {
namespace {

using DiskMagic = std::array<char, 8>;
constexpr DiskMagic kDiskMagic = {'T', 'O', 'R', 'T', 'E', 'S', 'S', 'D'};
constexpr size_t kSummedBytes = kDiskBlockBytes - sizeof(uint32_t);

}  // namespace

ParsedDiskHeader parse_disk_header(std::span<const std::byte> bytes) {
  using Kind = ParsedDiskHeader::Kind;
  if (bytes.size() < sizeof kDiskMagic || get_le<DiskMagic>(&bytes[0]) != kDiskMagic) {
    return {Kind::foreign};
  }
  if (bytes.size() < kDiskBlockBytes ||
      get_le<uint32_t>(&bytes[kSummedBytes]) != crc32c(0, bytes.first(kSummedBytes))) {
    return {Kind::damaged};
  }
  const auto version = get_le<uint32_t>(&bytes[8]);
  if (version > kDiskVersion) return {Kind::newer, {.version = version}};
  const DiskHeader header{get_le<decltype(DiskHeader::uid)>(&bytes[16]),
                          get_le<uint64_t>(&bytes[32]), version};
  if (version == 0 || header.size_bytes == 0 || header.size_bytes > kMaxDiskBytes) {
    return {Kind::damaged};
  }
  return {Kind::valid, header};
}

std::array<std::byte, kDiskBlockBytes> encode_disk_header(const DiskHeader& header) {
  std::array<std::byte, kDiskBlockBytes> bytes{};
  put_le(&bytes[0], kDiskMagic);
  put_le(&bytes[8], header.version);
  put_le(&bytes[16], header.uid);
  put_le(&bytes[32], header.size_bytes);
  put_le(&bytes[kSummedBytes], crc32c(0, std::span(bytes).first(kSummedBytes)));
  return bytes;
}

}  // namespace torte
