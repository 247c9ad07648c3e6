// Encodes and parses a disk segment's header, its first block (see docs/formats.md). Both functions
// are pure, and the parser accepts any bytes.
#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace torte {

// Direct I/O moves whole blocks of this size. The header takes one.
constexpr size_t kDiskBlockBytes = 4096;
constexpr uint32_t kDiskVersion = 1;
constexpr uint64_t kMaxDiskBytes = uint64_t{1} << 52;

constexpr uint64_t whole_blocks(uint64_t bytes) {
  return (bytes + kDiskBlockBytes - 1) / kDiskBlockBytes * kDiskBlockBytes;
}

struct DiskHeader {
  std::array<std::byte, 16> uid{};
  uint64_t size_bytes = 0;
  uint32_t version = kDiskVersion;

  bool operator==(const DiskHeader&) const = default;
};

struct ParsedDiskHeader {
  enum class Kind { valid, foreign, damaged, newer } kind;
  // Of a newer header, only the version is set.
  DiskHeader header = {};
};

ParsedDiskHeader parse_disk_header(std::span<const std::byte> bytes);
std::array<std::byte, kDiskBlockBytes> encode_disk_header(const DiskHeader& header);

}  // namespace torte
