#include "engine/transfer.h"

#include <algorithm>
#include <stdexcept>

#include "engine/bytes.h"

namespace torte {
namespace {

constexpr size_t kPlanEntryBytes = 32;
// What a JavaScript number holds; it also keeps every sum here far from overflow.
constexpr uint64_t kMaxOffset = uint64_t{1} << 53;

void require(bool holds, const char* problem) {
  if (!holds) throw std::invalid_argument(std::string("malformed transfer: ") + problem);
}

uint64_t end_of(const Copy& copy) { return copy.source_offset + copy.length; }

uint64_t checksums_in(uint64_t bytes) {
  return (bytes + kChecksumSpanBytes - 1) / kChecksumSpanBytes;
}

std::vector<Copy> parse_plan(std::span<const std::byte> plan) {
  require(plan.size() % kPlanEntryBytes == 0, "the plan is not a whole number of requests");
  std::vector<Copy> copies;
  copies.reserve(plan.size() / kPlanEntryBytes);
  for (size_t at = 0; at < plan.size(); at += kPlanEntryBytes) {
    const std::byte* entry = plan.data() + at;
    Copy copy{get_le<uint64_t>(entry),      get_le<uint64_t>(entry + 8),
              get_le<uint32_t>(entry + 16), get_le<uint32_t>(entry + 20),
              get_le<uint32_t>(entry + 24), nullptr};
    require(copy.source_offset <= kMaxOffset && copy.target_offset <= kMaxOffset,
            "an offset is above 2^53");
    if (!copies.empty() && copies.back().source_offset == copy.source_offset) {
      require(copies.back().length == copy.length, "copies of one shard differ in length");
    } else if (!copies.empty()) {
      require(end_of(copies.back()) <= copy.source_offset, "shards overlap or are out of order");
    }
    copies.push_back(std::move(copy));
  }
  return copies;
}

std::vector<SourceSpan> place_buffers(const TransferSpec& spec) {
  std::vector<SourceSpan> spans;
  spans.reserve(spec.buffers.size());
  uint64_t placed = 0;
  require(spec.devices.empty() || spec.devices.size() == spec.buffers.size(),
          "host and GPU buffers are mixed");
  for (size_t i = 0; i < spec.buffers.size(); i++) {
    const auto buffer = spec.buffers[i];
    const int device = spec.devices.empty() ? 0 : spec.devices[i];
    const size_t size = std::min<uint64_t>(buffer.size(), spec.length - placed);
    if (size > 0) spans.push_back({spec.start + placed, buffer.first(size), device});
    placed += size;
  }
  require(spec.opcode == Opcode::read || placed == spec.length,
          "the buffers hold less than the window");
  return spans;
}

void cut_shard(Transfer& transfer, std::span<Copy> copies, uint64_t begin, uint64_t end) {
  const bool sums = transfer.checksums.has_value();
  require(copies.size() <= kMaxCopies, "a shard has more than 64 copies");
  require(!sums || begin % kChecksumSpanBytes == 0,
          "with checksums, shards and written windows begin on multiples of 64 KiB");
  for (uint64_t at = begin; at < end; at += kPieceBytes) {
    const uint32_t length = std::min<uint64_t>(kPieceBytes, end - at);
    if (transfer.opcode == Opcode::read) {
      transfer.requests.emplace_back(transfer, copies, at, length, sums);
      continue;
    }
    for (size_t i = 0; i < copies.size(); i++) {
      transfer.requests.emplace_back(transfer, copies.subspan(i, 1), at, length, sums && i == 0);
    }
  }
}

}  // namespace

Transfer::Transfer(Engine* owner, const TransferSpec& spec)
    : engine(owner),
      id(spec.id),
      opcode(spec.opcode),
      length(spec.length),
      checksums(spec.checksums),
      copies(parse_plan(spec.plan)) {
  require(spec.start <= kMaxOffset, "the window begins above 2^53");
  require(length <= kMaxWindowBytes, "the window is longer than 1 TiB");
  if (length == 0) return;
  spans = place_buffers(spec);

  uint64_t at = spec.start;
  uint64_t end = spec.start + length;
  const char* uncovered = "the plan does not cover the window";
  require(!copies.empty() && copies.front().source_offset <= at && end <= end_of(copies.back()),
          uncovered);
  if (checksums) {
    const uint64_t base = copies.front().source_offset;
    require(base % kChecksumSpanBytes == 0, "the plan does not begin on a multiple of 64 KiB");
    require(checksums->size() / sizeof(uint32_t) >= checksums_in(end - base), "too few checksums");
    if (opcode == Opcode::read) {
      at -= at % kChecksumSpanBytes;
      end = std::min(checksums_in(end) * kChecksumSpanBytes, end_of(copies.back()));
    }
  }

  for (auto first = copies.begin(); first != copies.end() && at < end;) {
    const auto last = std::find_if(first, copies.end(), [&](const Copy& copy) {
      return copy.source_offset != first->source_offset;
    });
    if (end_of(*first) > at) {
      require(first->source_offset <= at, uncovered);
      const uint64_t stop = std::min(end, end_of(*first));
      cut_shard(*this, {first, last}, at, stop);
      at = stop;
    }
    first = last;
  }
  unfinished = requests.size();
}

}  // namespace torte
