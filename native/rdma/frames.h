// The frames that set up RDMA queue pairs, sent after a connection's welcome (see
// docs/data-protocol.md). Each frame is its structure's bytes, and any bytes make a structure.
#pragma once

#include <sys/socket.h>

#include <array>
#include <optional>

#include "engine/bytes.h"
#include "rdma/device.h"
#include "transports/socket.h"

namespace torte::rdma {

constexpr size_t kMaxPairs = 2 * kMaxNics;

struct OfferedNic {
  // Padded with zeros.
  std::array<char, 72> name;
  uint32_t rkey;
  uint32_t is_ethernet;
};

struct Offer {
  uint64_t address;
  uint64_t size_bytes;
  uint64_t nic_count;
  std::array<OfferedNic, kMaxNics> nics;
};

// One end of a queue pair.
struct Endpoint {
  std::array<uint8_t, 16> gid;
  uint32_t number;
  uint32_t first_packet;
  uint32_t max_message_bytes;
  uint16_t lid;
  // An ibv_mtu.
  uint8_t mtu;
  // The READs that it can answer at once.
  uint8_t read_depth;
};

// A request, and with the provider's endpoint or an errno, its answer.
struct Exchange {
  enum class Step : uint32_t { connect = 1, retire = 2 };

  Step step;
  uint32_t pair;
  uint32_t nic;
  uint32_t error;
  Endpoint endpoint;
};

static_assert(sizeof(Offer) == 24 + 80 * kMaxNics && sizeof(Exchange) == 48);

// A peer that keeps to the protocol never has enough unread to fill a socket's buffer.
template <typename Frame>
bool send_frame(int socket, const Frame& frame) {
  return send_greeting(socket, std::as_bytes(std::span(&frame, 1)));
}

// Gathers one frame at a time. Belongs to its connection's thread.
class FrameReader {
 public:
  // Empty until the frame is whole. `open` becomes false if the connection has ended.
  template <typename Frame>
  std::optional<Frame> read(int socket, bool& open) {
    static_assert(sizeof(Frame) <= sizeof(Offer));
    const ssize_t count = recv(socket, bytes_.data() + have_, sizeof(Frame) - have_, 0);
    open = count > 0 || (count < 0 && would_block());
    if (count <= 0 || (have_ += count) < sizeof(Frame)) return std::nullopt;
    have_ = 0;
    return get_le<Frame>(bytes_.data());
  }

  void clear() { have_ = 0; }

 private:
  std::array<std::byte, sizeof(Offer)> bytes_;
  size_t have_ = 0;
};

}  // namespace torte::rdma
