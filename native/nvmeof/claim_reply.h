// Parses a provider's reply to a request to write its namespace directly (see docs/nvmeof.md). The
// parser is pure, and accepts any bytes.
#pragma once

#include "disk/disk_header.h"
#include "engine/bytes.h"
#include "transports/wire.h"

namespace torte {

// A welcome, the offset of the goodbye, and its token.
constexpr size_t kClaimReplyBytes = wire::kWelcomeBytes + 8 + 16;

struct ClaimReply {
  wire::Status status;
  uint64_t goodbye_offset;
  std::array<std::byte, 16> token;
};

// Empty unless it is whole, and a granted goodbye goes in a whole block past the segment's header.
inline std::optional<ClaimReply> parse_claim_reply(std::span<const std::byte> bytes) {
  const auto welcome = wire::parse_welcome(bytes).frame;
  if (bytes.size() < kClaimReplyBytes || !welcome) return std::nullopt;
  const auto offset = get_le<uint64_t>(&bytes[wire::kWelcomeBytes]);
  const bool is_block = offset > 0 && offset % kDiskBlockBytes == 0 && offset < 2 * kMaxDiskBytes;
  if (welcome->status == wire::Status::ok && !is_block) return std::nullopt;
  return ClaimReply{welcome->status, offset,
                    get_le<decltype(ClaimReply::token)>(&bytes[wire::kWelcomeBytes + 8])};
}

}  // namespace torte
