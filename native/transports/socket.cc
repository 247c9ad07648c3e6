#include "transports/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cstring>

namespace torte {
namespace {

bool set_option(int socket, int level, int name, int value) {
  return setsockopt(socket, level, name, &value, sizeof value) == 0;
}

bool bind_and_listen(const Fd& socket, const Address& address) {
  return socket && bind(socket.get(), address.get(), address.size) == 0 &&
         listen(socket.get(), SOMAXCONN) == 0;
}

// A provider that was killed leaves its socket file behind.
void remove_if_stale(const std::string& path, const Address& address) {
  struct stat status;
  if (lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  const Fd probe = open_socket(address);
  if (connect(probe.get(), address.get(), address.size) != 0 && errno == ECONNREFUSED) {
    unlink(path.c_str());
  }
}

struct FileMessage {
  FileMessage(std::byte* data, size_t size) : vector{data, size} {
    header.msg_iov = &vector;
    header.msg_iovlen = 1;
    header.msg_control = control;
    header.msg_controllen = CMSG_LEN(sizeof(int));
  }

  iovec vector;
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {};
  msghdr header{};
};

}  // namespace

Resolved resolve(std::string host, const std::string& port, Lookup lookup) {
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV | (lookup == Lookup::numeric_only ? AI_NUMERICHOST : 0);
  addrinfo* list = nullptr;
  if (const int error = getaddrinfo(host.c_str(), port.c_str(), &hints, &list)) {
    return {{}, gai_strerror(error)};
  }
  Resolved resolved;
  for (const addrinfo* each = list; each; each = each->ai_next) {
    Address& address = resolved.addresses.emplace_back();
    std::memcpy(&address.storage, each->ai_addr, each->ai_addrlen);
    address.size = each->ai_addrlen;
  }
  freeaddrinfo(list);
  return resolved;
}

Address unix_address(const std::string& name) {
  Address address;
  sockaddr_un local{};
  if (name.size() >= sizeof local.sun_path) return address;
  local.sun_family = AF_UNIX;
  name.copy(local.sun_path, name.size());
  if (name.starts_with('@')) local.sun_path[0] = '\0';
  std::memcpy(&address.storage, &local, sizeof local);
  address.size = offsetof(sockaddr_un, sun_path) + name.size();
  return address;
}

Fd open_socket(const Address& address) {
  const NoFork no_fork;
  return Fd(socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void tune_tcp(int socket, const std::string& congestion) {
  set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  // An idle connection to a host that vanished ends after about a minute.
  set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set_option(socket, IPPROTO_TCP, TCP_KEEPCNT, 3);
  if (congestion.empty()) return;
  for (const char* name : {congestion.c_str(), "reno"}) {
    if (setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, name, std::strlen(name)) == 0) return;
  }
}

Fd listen_tcp(const std::string& host, uint16_t port, const std::string& congestion) {
  const std::string what = "cannot listen for data on " + host + ":" + std::to_string(port);
  const Resolved resolved = resolve(host, std::to_string(port), Lookup::blocking);
  int error = EADDRNOTAVAIL;
  for (const Address& address : resolved.addresses) {
    Fd socket = open_socket(address);
    if (socket) {
      set_option(socket.get(), SOL_SOCKET, SO_REUSEADDR, 1);
      // Accepted sockets inherit this.
      tune_tcp(socket.get(), congestion);
    }
    if (bind_and_listen(socket, address)) return socket;
    error = errno;
    if (error == EADDRINUSE) {
      throw SystemError(error, what, "choose another port, or stop what is using this one");
    }
  }
  throw SystemError(error, resolved.error.empty() ? what : what + " (" + resolved.error + ")",
                    error == EADDRNOTAVAIL ? "give a name or address of this machine" : "");
}

Fd listen_unix(const std::string& name) {
  const std::string what = "cannot listen on the socket " + name;
  const Address address = unix_address(name);
  if (address.size == 0) throw SystemError(ENAMETOOLONG, what, "use at most 107 bytes");
  if (!name.starts_with('@')) remove_if_stale(name, address);
  Fd socket = open_socket(address);
  if (!bind_and_listen(socket, address)) throw SystemError(errno, what);
  // Open to every user, as an abstract socket is: the hello admits, and the directory can restrict.
  if (!name.starts_with('@') && chmod(name.c_str(), 0666) != 0) throw SystemError(errno, what);
  return socket;
}

uint16_t port_of(int socket) {
  // The port lies at the same offset in both families.
  sockaddr_in6 address{};
  socklen_t size = sizeof address;
  getsockname(socket, reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin6_port);
}

ssize_t send_vectors(int socket, std::span<iovec> vectors, int flags) {
  msghdr message{};
  message.msg_iov = vectors.data();
  message.msg_iovlen = vectors.size();
  return sendmsg(socket, &message, flags | MSG_NOSIGNAL);
}

bool send_greeting(int socket, std::span<const std::byte> bytes, int file) {
  FileMessage message(const_cast<std::byte*>(bytes.data()), bytes.size());
  if (file < 0) {
    message.header.msg_controllen = 0;
  } else {
    cmsghdr* control = CMSG_FIRSTHDR(&message.header);
    control->cmsg_level = SOL_SOCKET;
    control->cmsg_type = SCM_RIGHTS;
    control->cmsg_len = CMSG_LEN(sizeof file);
    std::memcpy(CMSG_DATA(control), &file, sizeof file);
  }
  return sendmsg(socket, &message.header, MSG_NOSIGNAL) == static_cast<ssize_t>(bytes.size());
}

ssize_t receive_with_file(int socket, std::span<std::byte> bytes, Fd& file) {
  FileMessage message(bytes.data(), bytes.size());
  const NoFork no_fork;
  const ssize_t count = recvmsg(socket, &message.header, MSG_CMSG_CLOEXEC);
  const cmsghdr* control = count > 0 ? CMSG_FIRSTHDR(&message.header) : nullptr;
  if (control && control->cmsg_type == SCM_RIGHTS && control->cmsg_len == CMSG_LEN(sizeof(int))) {
    int passed;
    std::memcpy(&passed, CMSG_DATA(control), sizeof passed);
    file = Fd(passed);
  }
  return count;
}

void reset_connection(Fd socket) {
  const linger at_once{1, 0};
  if (socket) setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

}  // namespace torte
