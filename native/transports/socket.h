// Addresses, and sockets as the data plane wants them: non-blocking, and closed on exec.
#pragma once

#include <sys/socket.h>

#include <span>
#include <string>
#include <vector>

#include "engine/fd.h"

namespace torte {

// Marks a data address that is a Unix socket's name. No HOST:PORT begins so.
constexpr std::string_view kUnixScheme = "unix://";

struct Address {
  sockaddr_storage storage{};
  socklen_t size = 0;

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
};

struct Resolved {
  std::vector<Address> addresses;
  std::string error;
};

enum class Lookup { numeric_only, blocking };

// An IPv6 host may be in brackets.
Resolved resolve(std::string host, const std::string& port, Lookup lookup);

// A path, or `@name` in the abstract namespace. Its size is 0 if the name is too long.
Address unix_address(const std::string& name);

Fd open_socket(const Address& address);

// Call before connect or listen: a socket that began under BBR keeps its pacing.
void tune_tcp(int socket, const std::string& congestion);

// These two throw SystemError.
Fd listen_tcp(const std::string& host, uint16_t port, const std::string& congestion);
Fd listen_unix(const std::string& name);

uint16_t port_of(int socket);

inline bool would_block() { return errno == EAGAIN || errno == EINTR; }

ssize_t send_vectors(int socket, std::span<iovec> vectors, int flags = 0);

// For a handshake, which always fits an empty socket buffer. Passes `file` along unless it is -1.
bool send_greeting(int socket, std::span<const std::byte> bytes, int file = -1);

// Like recv, and takes a descriptor if one comes with the bytes.
ssize_t receive_with_file(int socket, std::span<std::byte> bytes, Fd& file);

// Closes a TCP socket at once, discarding what is unsent.
void reset_connection(Fd socket);

}  // namespace torte
