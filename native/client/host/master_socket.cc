#include "client/host/master_socket.h"

#include <sys/epoll.h>

#include "client/wire/protobuf.h"

namespace torte::client {
namespace {

constexpr std::chrono::milliseconds kGoodbye{500};
// Reads before other descriptors get their turn.
constexpr int kMasterTurnReads = 16;

}  // namespace

MasterSocket::MasterSocket(Loop& loop, std::string address, const char* method, Owner owner)
    : Watcher(loop),
      address_(std::move(address)),
      owner_(std::move(owner)),
      dialer_(loop,
              [this](Fd socket, const std::string& error) { on_dialed(std::move(socket), error); }),
      unsent_(kPreface) {
  const pb::CallStart start{std::string("/torte.v1.Master/") + method};
  append_frame(FrameKind::start, pb::encode(start), unsent_);
  dialer_.dial(address_, "");
}

void MasterSocket::send(std::string_view message) {
  append_frame(FrameKind::message, message, unsent_);
  write();
}

void MasterSocket::hang_up(bool now) {
  if (now || fd() < 0) return close(std::nullopt);
  leaving_ = true;
  wake_by(Clock::now() + kGoodbye);
  write();
}

void MasterSocket::on_dialed(Fd socket, const std::string& error) {
  if (!socket) return broke(error);
  watch(std::move(socket), EPOLLIN);
  write();
}

void MasterSocket::on_ready() {
  read();
  write();
}

void MasterSocket::on_deadline() { close(std::nullopt); }

void MasterSocket::write() {
  if (fd() < 0) return;
  while (sent_bytes_ < unsent_.size()) {
    iovec rest{unsent_.data() + sent_bytes_, unsent_.size() - sent_bytes_};
    const ssize_t count = send_vectors(fd(), {&rest, 1});
    if (count < 0 && would_block()) return want(EPOLLIN | EPOLLOUT);
    // The reading side finds out why, once it has read what the Master said last.
    if (count < 0) break;
    sent_bytes_ += count;
  }
  unsent_.clear();
  sent_bytes_ = 0;
  want(EPOLLIN);
  if (leaving_) shutdown(fd(), SHUT_WR);
}

void MasterSocket::read() {
  char bytes[32 * kKiB];
  for (int turn = 0; turn < kMasterTurnReads && fd() >= 0; turn++) {
    const ssize_t count = recv(fd(), bytes, sizeof bytes, 0);
    if (count < 0 && would_block()) return;
    if (count <= 0) return broke(count < 0 ? error_text(errno) : "the connection dropped");
    take({bytes, static_cast<size_t>(count)});
    if (static_cast<size_t>(count) < sizeof bytes) return;
  }
}

void MasterSocket::take(std::string_view bytes) {
  frames_.add(bytes);
  while (!closed_) {
    const auto frame = frames_.next();
    if (!frame) break;
    if (frame->kind == FrameKind::message) {
      owner_.received(frame->payload);
      continue;
    }
    pb::CallEnd end;
    if (!pb::decode(frame->payload, end)) return broke("it sent a malformed message");
    close(end.failure ? std::optional(error_of(*end.failure)) : std::nullopt);
  }
  if (!frames_.garbage()) return;
  broke(frames_.greeted() ? "it sent a malformed frame"
                          : "it is no Torte Master, or one older than this client: upgrade it");
}

void MasterSocket::broke(const std::string& cause) {
  close(unreachable("the Master at " + address_ + " does not answer (" + cause + ")"));
}

void MasterSocket::close(std::optional<Error> error) {
  if (std::exchange(closed_, true)) return;
  dialer_.abort();
  // A frozen Master must not be handed, much later, what was meant for a stream that is over.
  leaving_ ? void(unwatch()) : reset_connection(unwatch());
  loop().post([this, error = std::move(error)] { Owner(owner_).closed(error); });
}

}  // namespace torte::client
