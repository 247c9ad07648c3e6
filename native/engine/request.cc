#include "engine/request.h"

#include <algorithm>
#include <cstring>

#include "engine/bytes.h"
#include "engine/engine.h"
#include "engine/transfer.h"

namespace torte {
namespace {

// A reader is about to use a small value, so it stays in the cache. A writer never reads back.
constexpr uint64_t kStreamingReadBytes = 256 << 10;
constexpr uint64_t kStreamingWriteBytes = 8 << 10;

}  // namespace

Request::Request(Transfer& transfer, std::span<Copy> copies, uint64_t source_offset,
                 uint32_t length, bool sums)
    : transfer_(&transfer),
      copies_(copies),
      source_offset_(source_offset),
      length_(length),
      sums_(sums) {}

bool Request::is_write() const { return transfer_->opcode == Opcode::write; }

uint32_t Request::segment_id() const { return copy_->segment_id; }

uint64_t Request::target_offset() const {
  return copy_->target_offset + (source_offset_ - copy_->source_offset);
}

bool Request::abandoned() const { return transfer_->given_up() || copy_->route->removed(); }

Store Request::store() const {
  const uint64_t threshold = is_write() ? kStreamingWriteBytes : kStreamingReadBytes;
  return transfer_->length >= threshold ? Store::streaming : Store::cached;
}

Request::Run Request::run_at(uint32_t position, size_t max_bytes) const {
  const uint64_t offset = source_offset_ + position;
  const size_t limit = std::min<size_t>(max_bytes, length_ - position);
  if (staged_) return {staged_ + position, limit};
  const auto& spans = transfer_->spans;
  const auto span = std::partition_point(spans.begin(), spans.end(), [&](const SourceSpan& each) {
    return each.offset + each.bytes.size() <= offset;
  });
  if (span == spans.end()) return {nullptr, limit};
  if (offset < span->offset) return {nullptr, std::min<size_t>(limit, span->offset - offset)};
  const auto rest = span->bytes.subspan(offset - span->offset);
  return {rest.data(), std::min(limit, rest.size())};
}

size_t Request::memory(uint32_t from, size_t max_bytes, std::span<iovec> out) const {
  size_t count = 0;
  while (count < out.size() && from < length_ && max_bytes > 0) {
    const Run run = run_at(from, max_bytes);
    if (!run.data) break;
    out[count++] = {run.data, run.size};
    from += run.size;
    max_bytes -= run.size;
  }
  return count;
}

template <typename Step>
void Request::advance(size_t count, Step step) {
  while (count > 0) {
    const size_t room = sums_ ? kChecksumSpanBytes - position_ % kChecksumSpanBytes : count;
    const Run run = run_at(position_, std::min(count, room));
    step(run);
    position_ += run.size;
    count -= run.size;
    if (sums_ && (run.size == room || position_ == length_)) close_checksum();
  }
}

void Request::close_checksum() {
  const uint64_t last_byte = source_offset_ + position_ - 1;
  const size_t index = (last_byte - transfer_->copies.front().source_offset) / kChecksumSpanBytes;
  std::byte* slot = transfer_->checksums->data() + index * sizeof(uint32_t);
  if (is_write()) {
    put_le(slot, crc_);
  } else if (get_le<uint32_t>(slot) != crc_) {
    corrupt_ = true;
  }
  crc_ = 0;
}

void Request::absorb(std::span<const std::byte> bytes) {
  const std::byte* from = bytes.data();
  advance(bytes.size(), [&](Run run) {
    if (sums_ && run.data) {
      crc_ = copy_crc32c(crc_, run.data, {from, run.size}, store());
    } else if (sums_) {
      crc_ = crc32c(crc_, {from, run.size});
    } else if (run.data) {
      std::memmove(run.data, from, run.size);
    }
    from += run.size;
  });
}

void Request::landed(size_t count) {
  advance(count, [&](Run run) {
    if (sums_) crc_ = crc32c(crc_, {run.data, run.size});
  });
}

void Request::emit(std::byte* to) {
  advance(length_, [&](Run run) {
    if (sums_) {
      crc_ = copy_crc32c(crc_, to, {run.data, run.size}, store());
    } else {
      std::memmove(to, run.data, run.size);
    }
    to += run.size;
  });
}

void Request::sum() { landed(length_ - position_); }

void Request::rewind() {
  position_ = 0;
  crc_ = 0;
  corrupt_ = false;
}

void Request::finish(Outcome outcome) {
  if (outcome.ok() && corrupt_) outcome = {Cause::corrupt, "a checksum does not match the bytes"};
  transfer_->engine->settle(*this, std::move(outcome));
}

}  // namespace torte
