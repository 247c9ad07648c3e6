// A piece of a transfer: a run of source offsets within one shard, cut on checksum boundaries. It
// is all that a transport sees, and belongs to whichever thread holds it until finish().
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <utility>

#include "checksum/checksum.h"
#include "engine/outcome.h"

namespace torte {

struct Transfer;
struct Copy;

// Room for one request in a GPU's VramStaging, which the CPU cannot touch. It is not used again
// until the last holder lets go.
using VramSlot = std::shared_ptr<std::byte>;

class Request {
 public:
  // A READ may use any of `copies`; a WRITE has one. `sums` is whether it fills in or verifies the
  // transfer's checksums.
  Request(Transfer& transfer, std::span<Copy> copies, uint64_t source_offset, uint32_t length,
          bool sums);

  bool is_write() const;
  uint32_t segment_id() const;
  uint64_t target_offset() const;
  uint32_t length() const { return length_; }

  // The caller's memory is many small buffers, which the kernel is slow to pin or fill one by one.
  bool scattered() const;

  // Nobody wants it any more: drop() it as soon as that is safe.
  bool abandoned() const;

  // Fills `out` with the caller's memory for up to `max_bytes` from byte `from`, stopping at bytes
  // that a READ discards. Returns how many entries it filled.
  size_t memory(uint32_t from, size_t max_bytes, std::span<iovec> out) const;

  // A READ takes its bytes in order, by either of these: copied in, or already placed in memory().
  void absorb(std::span<const std::byte> bytes);
  void landed(size_t count);

  // A WRITE either copies all of its bytes out, or sends memory() and may then sum it early.
  void emit(std::byte* to) { emit(to, store()); }
  void emit(std::byte* to, Store how);
  void sum();

  // For a transport whose hardware reaches GPU memory, in place of memory(); null if there is none.
  // A WRITE's slot holds its bytes, and it must still sum(). A READ gets a fresh slot each time,
  // and once that is full calls finish_in() in place of finish().
  bool for_gpu() const { return staged_ != nullptr; }
  VramSlot vram() const;
  void finish_in(VramSlot slot);

  // Forgets the bytes taken so far, for another attempt.
  void rewind();

  // The last call: the request, and the caller's memory, may be gone when it returns.
  void finish(Outcome outcome);
  void drop() { finish({Cause::canceled}); }

  // How many connections have broken under this attempt; for a transport's own use.
  uint8_t breaks = 0;

 private:
  friend class DeviceStage;
  friend class Engine;

  // The caller's memory at a position, or a stretch without any if `data` is null.
  struct Run {
    std::byte* data;
    size_t size;
  };
  class Runs;

  // Moves the position on by `count`, calling `step` for each run within one checksum.
  template <typename Step>
  void advance(size_t count, Step step);
  void close_checksum();
  Store store() const;

  Transfer* transfer_;
  std::span<Copy> copies_;
  uint64_t source_offset_;
  uint32_t length_;
  bool sums_;
  // Stands for the whole of the caller's memory, if that is on a GPU.
  std::byte* staged_ = nullptr;

  Copy* copy_ = nullptr;
  uint64_t failed_copies_ = 0;
  size_t transport_ = 0;

  uint32_t position_ = 0;
  uint32_t crc_ = 0;
  bool corrupt_ = false;
};

// These two are for the requests that a transport holds and has not started.
inline void drop_abandoned(std::deque<Request*>& requests) {
  std::erase_if(requests, [](Request* request) {
    const bool abandoned = request->abandoned();
    if (abandoned) request->drop();
    return abandoned;
  });
}

inline void finish_all(std::deque<Request*>& requests, const Outcome& outcome) {
  for (Request* request : std::exchange(requests, {})) request->finish(outcome);
}

}  // namespace torte
