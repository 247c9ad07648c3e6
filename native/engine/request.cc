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
constexpr uint64_t kSmallBufferBytes = 16 << 10;
constexpr size_t kCacheLineBytes = 64;
// How much of the next buffer is loaded early, and how many buffers ahead addresses are looked up.
constexpr size_t kPrefetchBytes = 4096;
constexpr size_t kTranslatedAhead = 3;

// Into the second-level cache: a burst into the first is slower than none.
void prefetch_line(const std::byte* address) {
  __builtin_prefetch(address, 0, 2);
  // GCC deletes a function or a loop that only prefetches.
  asm volatile("");
}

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

bool Request::scattered() const {
  const size_t buffers = transfer_->spans.size();
  return !staged_ && buffers > 1 && transfer_->length / buffers < kSmallBufferBytes;
}

Store Request::store() const {
  const uint64_t threshold = is_write() ? kStreamingWriteBytes : kStreamingReadBytes;
  return transfer_->length >= threshold ? Store::streaming : Store::cached;
}

// Walks the caller's memory from a position, with one search however many buffers it crosses.
class Request::Runs {
 public:
  Runs(const Request& request, uint32_t position)
      : request_(request), offset_(request.source_offset_ + position) {
    const std::span<const SourceSpan> all = request.transfer_->spans;
    const auto is_behind = [&](const SourceSpan& each) {
      return each.offset + each.bytes.size() <= offset_;
    };
    spans_ = {std::ranges::partition_point(all, is_behind), all.end()};
  }

  Run take(size_t max_bytes) {
    const size_t position = offset_ - request_.source_offset_;
    Run run{nullptr, std::min<size_t>(max_bytes, request_.length_ - position)};
    if (request_.staged_) {
      run.data = request_.staged_ + position;
    } else if (!spans_.empty() && offset_ < spans_.front().offset) {
      run.size = std::min<size_t>(run.size, spans_.front().offset - offset_);
    } else if (!spans_.empty()) {
      const auto rest = spans_.front().bytes.subspan(offset_ - spans_.front().offset);
      run = {rest.data(), std::min(run.size, rest.size())};
      if (run.size == rest.size()) spans_ = spans_.subspan(1);
    }
    offset_ += run.size;
    return run;
  }

  // The CPU's prefetcher does not follow a jump to another buffer, so without this a small one
  // takes twice as long. Call it after take(), to load what comes next while that run is worked on.
  void prefetch() const {
    if (spans_.empty() || spans_.front().offset != offset_ || request_.staged_) return;
    if (spans_.size() > kTranslatedAhead) {
      // These two start the walk of the page tables, which takes longer than a load.
      prefetch_line(&spans_[kTranslatedAhead].bytes.front());
      prefetch_line(&spans_[kTranslatedAhead].bytes.back());
    }
    if (!request_.is_write()) return;
    const auto next = spans_.front().bytes;
    const size_t bytes = std::min(next.size(), kPrefetchBytes);
    for (size_t at = 0; at < bytes; at += kCacheLineBytes) prefetch_line(&next[at]);
  }

 private:
  const Request& request_;
  uint64_t offset_;
  // Those that end after `offset_`.
  std::span<const SourceSpan> spans_;
};

size_t Request::memory(uint32_t from, size_t max_bytes, std::span<iovec> out) const {
  size_t count = 0;
  for (Runs runs(*this, from); count < out.size() && from < length_ && max_bytes > 0;) {
    const Run run = runs.take(max_bytes);
    if (!run.data) break;
    out[count++] = {run.data, run.size};
    from += run.size;
    max_bytes -= run.size;
  }
  return count;
}

template <typename Step>
void Request::advance(size_t count, Step step) {
  for (Runs runs(*this, position_); count > 0;) {
    const size_t room = sums_ ? kChecksumSpanBytes - position_ % kChecksumSpanBytes : count;
    const Run run = runs.take(std::min(count, room));
    runs.prefetch();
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
  if (store() == Store::streaming) fence_streaming_stores();
}

void Request::landed(size_t count) {
  advance(count, [&](Run run) {
    if (sums_) crc_ = crc32c(crc_, {run.data, run.size});
  });
}

void Request::emit(std::byte* to, Store how) {
  advance(length_, [&](Run run) {
    if (sums_) {
      crc_ = copy_crc32c(crc_, to, {run.data, run.size}, how);
    } else {
      std::memmove(to, run.data, run.size);
    }
    to += run.size;
  });
  if (how == Store::streaming) fence_streaming_stores();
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
