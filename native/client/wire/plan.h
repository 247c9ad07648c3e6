// The packed plans of packages/protocol/plan.ts. The engine checks them; the client only makes the
// simplest, and looks at which segments a late transfer uses.
#pragma once

#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <vector>

namespace torte::client {

struct PlannedRequest {
  uint64_t source_offset;
  uint64_t target_offset;
  uint32_t length;
  uint32_t segment_id;
  uint32_t rank = 0;
  uint32_t zero = 0;
};

inline std::string plain_plan(uint32_t segment_id, uint64_t offset, uint32_t length) {
  const PlannedRequest request{0, offset, length, segment_id};
  return {reinterpret_cast<const char*>(&request), sizeof request};
}

// For each shard in a window of the plan, the segments that have a copy.
inline std::vector<std::vector<uint32_t>> holders_in(std::span<const std::byte> plan,
                                                     uint64_t start, uint64_t length) {
  std::vector<std::vector<uint32_t>> shards;
  uint64_t last_offset = 0;
  for (PlannedRequest request; plan.size() >= sizeof request; plan = plan.subspan(sizeof request)) {
    std::memcpy(&request, plan.data(), sizeof request);
    if (request.source_offset >= start + length) break;
    if (request.source_offset + request.length <= start) continue;
    if (shards.empty() || request.source_offset != last_offset) shards.emplace_back();
    shards.back().push_back(request.segment_id);
    last_offset = request.source_offset;
  }
  return shards;
}

inline std::span<std::byte> bytes_of(std::string& text) {
  return std::as_writable_bytes(std::span(text));
}

}  // namespace torte::client
