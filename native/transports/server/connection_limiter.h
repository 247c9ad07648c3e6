// Limits a provider's data connections, so that no peer and no member can take them all. Any thread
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

class ConnectionLimiter {
 public:
  // One connection's place, for as long as it lives. One thread at a time may use it.
  class Permit {
   public:
    Permit(ConnectionLimiter& limiter, std::string peer)
        : limiter_(limiter), peer_(std::move(peer)) {}
    Permit(const Permit&) = delete;
    Permit& operator=(const Permit&) = delete;
    ~Permit();

    // Call it at most once. False if the member has all the connections that it may.
    bool assign(uint64_t member_id);

   private:
    ConnectionLimiter& limiter_;
    const std::string peer_;
    std::optional<uint64_t> member_id_;
  };

  // Null if there is no room for this socket.
  std::shared_ptr<Permit> enter(int socket);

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
