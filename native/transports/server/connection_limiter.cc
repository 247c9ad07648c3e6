#include "transports/server/connection_limiter.h"

#include <netinet/in.h>
#include <sys/socket.h>

namespace torte {
namespace {

template <typename T>
std::string bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

std::string peer_of(int socket) {
  sockaddr_storage address{};
  socklen_t size = sizeof address;
  if (getpeername(socket, reinterpret_cast<sockaddr*>(&address), &size) != 0) return "";
  if (address.ss_family == AF_INET) {
    return bytes_of(reinterpret_cast<const sockaddr_in*>(&address)->sin_addr);
  }
  if (address.ss_family == AF_INET6) {
    return bytes_of(reinterpret_cast<const sockaddr_in6*>(&address)->sin6_addr);
  }
  ucred owner{};
  size = sizeof owner;
  getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &owner, &size);
  return "user " + std::to_string(owner.uid);
}

}  // namespace

std::shared_ptr<ConnectionLimiter::Permit> ConnectionLimiter::enter(int socket) {
  std::string name = peer_of(socket);
  std::lock_guard lock(mutex_);
  if (connections_ >= kMaxServerConnections) return nullptr;
  Peer& peer = peers_[name];
  if (peer.connections >= kMaxConnectionsPerPeer || peer.ungreeted >= kMaxUngreetedPerPeer) {
    return nullptr;
  }
  connections_++;
  peer.connections++;
  peer.ungreeted++;
  return std::make_shared<Permit>(*this, std::move(name));
}

bool ConnectionLimiter::Permit::assign(uint64_t member_id) {
  std::lock_guard lock(limiter_.mutex_);
  size_t& held = limiter_.members_[member_id];
  if (held >= kMaxConnectionsPerMember) return false;
  held++;
  limiter_.peers_[peer_].ungreeted--;
  member_id_ = member_id;
  return true;
}

ConnectionLimiter::Permit::~Permit() {
  std::lock_guard lock(limiter_.mutex_);
  limiter_.connections_--;
  Peer& peer = limiter_.peers_[peer_];
  if (!member_id_) {
    peer.ungreeted--;
  } else if (--limiter_.members_[*member_id_] == 0) {
    limiter_.members_.erase(*member_id_);
  }
  if (--peer.connections == 0) limiter_.peers_.erase(peer_);
}

}  // namespace torte
