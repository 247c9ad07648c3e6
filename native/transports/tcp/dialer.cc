#include "transports/tcp/dialer.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

namespace torte {

constexpr std::chrono::milliseconds kHastyTry{300};

struct TcpDialer::NameLookup {
  Fd done{eventfd(0, EFD_CLOEXEC)};
  std::mutex mutex;
  Resolved resolved;
};

void TcpDialer::dial(const std::string& address, const std::string& congestion) {
  congestion_ = congestion;
  hasty_tries_ = 0;
  try_until_ = Time::max();
  if (address.starts_with(kUnixScheme)) {
    untried_ = {{unix_address(address.substr(kUnixScheme.size()))}, ""};
    return try_next();
  }
  const size_t colon = address.rfind(':');
  if (colon == std::string::npos) return on_done_(Fd(), "the address is not HOST:PORT");
  const std::string host = address.substr(0, colon);
  const std::string port = address.substr(colon + 1);
  untried_ = resolve(host, port, Lookup::numeric_only);
  if (untried_.addresses.empty()) return look_up(host, port);
  try_next();
}

void TcpDialer::look_up(const std::string& host, const std::string& port) {
  const auto lookup = lookup_ ? lookup_ : std::make_shared<NameLookup>();
  Fd done(lookup->done ? fcntl(lookup->done.get(), F_DUPFD_CLOEXEC, 0) : -1);
  if (!done) return on_done_(Fd(), error_text(errno));
  try {
    // Detached, since getaddrinfo cannot be interrupted and closing must not wait for it.
    if (!lookup_) {
      std::thread([lookup, host, port] {
        Resolved resolved = resolve(host, port, Lookup::blocking);
        std::lock_guard lock(lookup->mutex);
        lookup->resolved = std::move(resolved);
        eventfd_write(lookup->done.get(), 1);
      }).detach();
    }
  } catch (const std::system_error& error) {
    return on_done_(Fd(), error.what());
  }
  lookup_ = lookup;
  watch(std::move(done), EPOLLIN);
}

TcpDialer::SharedLookup TcpDialer::hand_over() {
  abort();
  return std::move(lookup_);
}

void TcpDialer::try_next() {
  while (!untried_.addresses.empty()) {
    const Address address = untried_.addresses.front();
    untried_.addresses.erase(untried_.addresses.begin());
    trying_ = address;
    try_until_ = hasty_tries_ > 0 ? Clock::now() + kHastyTry : Time::max();
    if (hasty_tries_ > 0) hasty_tries_--;
    Fd socket = open_socket(address);
    if (socket) {
      tune_tcp(socket.get(), congestion_);
      if (connect(socket.get(), address.get(), address.size) == 0 || errno == EINPROGRESS) {
        if (try_until_ != Time::max()) wake_by(try_until_);
        return watch(std::move(socket), EPOLLOUT);
      }
    }
    untried_.error = error_text(errno);
  }
  on_done_(Fd(), untried_.error);
}

void TcpDialer::on_deadline() {
  if (fd() < 0 || try_until_ == Time::max()) return;
  if (Clock::now() < try_until_) return wake_by(try_until_);
  pollfd ready{fd(), POLLOUT, 0};
  if (poll(&ready, 1, 0) > 0) return on_ready();
  unwatch();
  untried_.addresses.push_back(trying_);
  try_next();
}

void TcpDialer::on_ready() {
  pollfd ready{fd(), static_cast<short>(lookup_ ? POLLIN : POLLOUT), 0};
  if (fd() < 0 || poll(&ready, 1, 0) <= 0) return;
  Fd socket = unwatch();
  if (const auto lookup = std::exchange(lookup_, nullptr)) {
    std::lock_guard lock(lookup->mutex);
    untried_ = std::move(lookup->resolved);
    if (untried_.addresses.size() > 1) hasty_tries_ = untried_.addresses.size();
  } else {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &error, &size);
    if (error == 0) return on_done_(std::move(socket), "");
    untried_.error = error_text(error);
  }
  try_next();
}

}  // namespace torte
