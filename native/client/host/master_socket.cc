#include "client/host/master_socket.h"

#include <sys/epoll.h>

#include "client/wire/protobuf.h"

namespace torte::client {
namespace {

constexpr std::chrono::milliseconds kGoodbye{500};
// Reads before other descriptors get their turn.
constexpr int kMasterTurnReads = 16;

}  // namespace

MasterSocket::MasterSocket(Loop& loop, std::string address, TcpDialer::SharedLookup& lookup,
                           const std::optional<TlsMaterial>& tls, const pb::CallStart& start,
                           Owner owner)
    : Watcher(loop),
      address_(std::move(address)),
      owner_(std::move(owner)),
      lookup_(lookup),
      dialer_(loop, [this](Fd socket, const std::string& error) {
        on_dialed(std::move(socket), error);
      }) {
  if (tls) tls_.emplace(*tls, std::string_view(address_).substr(0, address_.rfind(':')));
  tls_ ? tls_->send(kPreface, unsent_) : void(unsent_ = kPreface);
  queue(FrameKind::start, pb::encode(start));
  dialer_.take_over(std::move(lookup_));
  dialer_.dial(address_, "");
}

void MasterSocket::send(std::string_view message) {
  if (leaving_ || closed_) return;
  queue(FrameKind::message, message);
  write();
}

void MasterSocket::queue(FrameKind kind, std::string_view payload) {
  if (!tls_) return append_frame(kind, payload, unsent_);
  std::string frame;
  append_frame(kind, payload, frame);
  tls_->send(frame, unsent_);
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
  if (tls_ && tls_->failure()) return broke(*tls_->failure());
  const bool is_last = leaving_ && (!tls_ || tls_->finish(unsent_));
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
  if (is_last) shutdown(fd(), SHUT_WR);
}

void MasterSocket::read() {
  char bytes[32 * kKiB];
  for (int turn = 0; turn < kMasterTurnReads && fd() >= 0; turn++) {
    const ssize_t count = recv(fd(), bytes, sizeof bytes, 0);
    if (count < 0 && would_block()) return;
    if (count <= 0) {
      // A Master of an earlier release that speaks TLS hangs up without a word.
      const char* doubt = tls_ || greeted() ? "" : "; if it speaks TLS, give tls";
      return broke((count < 0 ? error_text(errno) : "the connection dropped") + doubt);
    }
    const std::string_view got(bytes, count);
    tls_ ? decrypt(got) : take(got);
    if (static_cast<size_t>(count) < sizeof bytes) return;
  }
}

void MasterSocket::decrypt(std::string_view bytes) {
  std::string plain;
  tls_->receive(bytes, plain, unsent_);
  take(plain);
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
  if (closed_ || !frames_.garbage()) return;
  if (!greeted()) mismatch_ = mismatch_of_greeting(bytes);
  broke(greeted() ? "it sent a malformed frame" : "what answers there is no Torte Master");
}

void MasterSocket::broke(const std::string& cause) {
  if (closed_) return;
  if (tls_ && !greeted() && !frames_.garbage()) mismatch_ = tls_->mismatch();
  close(unreachable("the Master at " + address_ + " " +
                    (mismatch_ ? mismatch_->text : "does not answer (" + cause + ")")));
}

void MasterSocket::close(std::optional<Error> error) {
  if (std::exchange(closed_, true)) return;
  if (auto unfinished = dialer_.hand_over()) lookup_ = std::move(unfinished);
  // A frozen Master must not be handed, much later, what was meant for a stream that is over.
  leaving_ ? void(unwatch()) : reset_connection(unwatch());
  loop().post([this, error = std::move(error)] { Owner(owner_).closed(error); });
}

}  // namespace torte::client
