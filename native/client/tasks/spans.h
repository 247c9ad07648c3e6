// An item's buffers as the engine takes them.
#pragma once

#include <algorithm>

#include "c_abi/torte_client.h"
#include "engine/transfer.h"

namespace torte::client {

inline std::span<const torte_buffer> buffers_of(const torte_item& item) {
  return {item.buffers, item.buffer_count};
}

inline uint64_t pieces_in(const torte_buffer& buffer) {
  return std::max<uint64_t>(buffer.count, 1);
}

inline uint64_t total_bytes(std::span<const torte_buffer> buffers) {
  uint64_t bytes = 0;
  for (const torte_buffer& buffer : buffers) bytes += buffer.length * pieces_in(buffer);
  return bytes;
}

// Gives the transfer its length's worth of the buffers, after the first `skip` bytes.
inline void lend(std::span<const torte_buffer> buffers, uint64_t skip, TransferSpec& transfer) {
  uint64_t left = transfer.length;
  if (buffers.size() == 1 && buffers[0].stride > buffers[0].length && buffers[0].length > 0) {
    transfer.buffers.reserve(std::min(pieces_in(buffers[0]), left / buffers[0].length + 2));
  }
  for (const torte_buffer& buffer : buffers) {
    if (buffer.length == 0) continue;
    // Pieces that touch are one.
    const bool dense = buffer.count <= 1 || buffer.stride == buffer.length;
    const uint64_t count = dense ? 1 : buffer.count;
    const uint64_t length = dense ? buffer.length * pieces_in(buffer) : buffer.length;
    uint64_t piece = std::min(skip / length, count);
    skip -= piece * length;
    for (; piece < count && left > 0; piece++) {
      const uint64_t taken = std::min(length - skip, left);
      auto* start = static_cast<std::byte*>(buffer.data) + piece * buffer.stride + skip;
      transfer.buffers.emplace_back(start, taken);
      if (buffer.gpu != 0) transfer.devices.push_back(static_cast<int>(buffer.gpu - 1));
      left -= taken;
      skip = 0;
    }
  }
}

}  // namespace torte::client
