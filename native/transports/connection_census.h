// Counts a provider's data connections, so that no peer and no member can take them all. Any thread
// may call it.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

namespace torte {

constexpr size_t kMaxServerConnections = 16384;
// A peer is an IP address or, on the Unix socket, a user.
constexpr size_t kMaxConnectionsPerPeer = 12288;
constexpr size_t kMaxUngreetedPerPeer = 4096;
constexpr size_t kMaxConnectionsPerMember = 1024;

class ConnectionCensus {
 public:
  // One connection's place, for as long as it lives. One thread at a time may use it.
  class Seat {
   public:
    Seat(ConnectionCensus& census, std::string peer) : census_(census), peer_(std::move(peer)) {}
    Seat(const Seat&) = delete;
    Seat& operator=(const Seat&) = delete;
    ~Seat();

    // Call it at most once. False if the member has all the connections that it may.
    bool assign(uint64_t member_id);

   private:
    ConnectionCensus& census_;
    const std::string peer_;
    std::optional<uint64_t> member_id_;
  };

  // Null if there is no room for this socket.
  std::shared_ptr<Seat> enter(int socket);

 private:
  struct Peer {
    size_t connections = 0;
    size_t ungreeted = 0;
  };

  std::mutex mutex_;
  size_t connections_ = 0;
  std::unordered_map<std::string, Peer> peers_;
  std::unordered_map<uint64_t, size_t> members_;
};

}  // namespace torte
