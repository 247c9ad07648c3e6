// Checks the commands sent to a disk segment and chooses their replies, for every transport.
#pragma once

#include "disk/disk_io.h"
#include "engine/medium.h"
#include "transports/wire.h"

namespace torte {

// How often someone who waits for a disk looks whether it is still working.
constexpr std::chrono::milliseconds kDiskProgressInterval{50};

static_assert(kPieceBytes <= kMaxDiskJobBytes);

inline wire::Status check_range(const Medium& medium, bool write, uint64_t offset,
                                uint32_t length) {
  if (!within(offset, length, medium.size_bytes())) return wire::Status::out_of_range;
  if (medium.disk() && (length > kMaxDiskJobBytes || (write && offset % kDiskBlockBytes != 0))) {
    return wire::Status::misaligned;
  }
  return wire::Status::ok;
}

inline wire::Reply reply_to(const DiskJob& job, uint32_t tag, uint32_t payload_bytes) {
  if (job.error() != 0) return {wire::Status::io, tag, static_cast<uint32_t>(job.error())};
  if (job.truncated()) return {wire::Status::truncated, tag, 0};
  return {wire::Status::ok, tag, payload_bytes};
}

}  // namespace torte
