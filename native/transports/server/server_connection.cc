#include "transports/server/server_connection.h"

#include <sys/epoll.h>
#include <sys/sendfile.h>

#include <algorithm>

#include "transports/socket.h"

namespace torte {
namespace {

constexpr std::chrono::seconds kHandshakeTimeout{5};
// With this many answers unsent, the connection is not read until the client catches up.
constexpr size_t kMaxAnswers = 1024;
// System calls of each kind before other connections get their turn.
constexpr int kServerTurnCalls = 16;

}  // namespace

ServerConnection::ServerConnection(Loop& loop, Fd socket, SegmentTable& table,
                                   std::shared_ptr<ConnectionLimiter::Permit> permit,
                                   OnClosed on_closed)
    : Watcher(loop), table_(table), permit_(std::move(permit)), on_closed_(std::move(on_closed)) {
  watch(std::move(socket), EPOLLIN);
  wake_by(Clock::now() + kHandshakeTimeout);
}

void ServerConnection::close() {
  if (!unwatch()) return;
  release_media();
  on_closed_(this);
}

void ServerConnection::on_ready() {
  if (fd() < 0) return;
  if (hello_) return serve();
  const auto room = std::span(greeting_).subspan(greeting_bytes_);
  const ssize_t count = recv(fd(), room.data(), room.size(), 0);
  if (count < 0 && would_block()) return;
  if (count <= 0) return close();
  greeting_bytes_ += count;
  const auto parsed = wire::parse_hello(std::span(greeting_).first(greeting_bytes_));
  if (parsed.garbage) return close();
  if (parsed.frame && !(take_permit(*parsed.frame) && greet(*parsed.frame))) return close();
  hello_ = parsed.frame;
}

bool ServerConnection::take_permit(const wire::Hello& hello) {
  // A hello that is about to be refused must not count against the member that it names.
  if (table_.admit(hello) != wire::Status::ok || permit_->assign(hello.identity.member_id))
    return true;
  send_greeting(fd(), wire::encode(wire::Welcome{wire::Status::crowded}));
  return false;
}

void ServerConnection::on_deadline() {
  if (hello_) return on_timer();
  on_ready();
  if (!hello_) close();
}

bool TcpServerConnection::Answer::lends_pages() const {
  return length >= kLargePayloadBytes && medium->shared_file() >= 0;
}

bool TcpServerConnection::Answer::settle() {
  if (!pending) return true;
  if (!job->done()) return false;
  const wire::Reply reply = reply_to(*job, tag, length);
  header = wire::encode(reply);
  if (reply.status != wire::Status::ok) length = 0;
  pending = false;
  return true;
}

bool TcpServerConnection::greet(const wire::Hello& hello) {
  wire::Status status = table_.admit(hello);
  if (status == wire::Status::ok && hello.sets_up_rdma) {
    const auto medium = table_.find(hello.identity.cluster_id, hello.segment_id);
    if (medium) rdma_ = table_.rdma()->respond(medium);
    if (!rdma_) status = medium ? wire::Status::not_mappable : wire::Status::unknown_segment;
  }
  return send_greeting(fd(), wire::encode(wire::Welcome{status})) && status == wire::Status::ok &&
         (!rdma_ || rdma_->offer(fd()));
}

bool TcpServerConnection::uses(const Medium& medium) const {
  if (rdma_) return &rdma_->medium() == &medium;
  const auto matches = [&](const Answer& answer) { return answer.medium.get() == &medium; };
  return (writing_ && matches(*writing_)) || std::ranges::any_of(answers_, matches);
}

void TcpServerConnection::release_media() {
  rdma_.reset();
  writing_.reset();
  answers_.clear();
}

void TcpServerConnection::serve() {
  if (rdma_) {
    if (!rdma_->serve(fd())) close();
    return;
  }
  bool drained = false;
  for (int turn = 0; turn < kServerTurnCalls && !drained; turn++) {
    if (!wants_commands()) {
      drained = true;
    } else if (!receive(drained)) {
      return close();
    }
    if (!send_answers() || (std::exchange(starved_, false) && !take_staged())) return close();
  }
  const bool ready = has_ready_answer();
  // With nothing wanted, a hang-up would be reported without end. The doorbell wakes us instead.
  const uint32_t events = (wants_commands() ? EPOLLIN : 0u) | (ready ? EPOLLOUT : 0u);
  want(events ? events : EPOLLET);
  if (!ready && !answers_.empty()) wake_by(Clock::now() + kDiskProgressInterval);
}

bool TcpServerConnection::wants_commands() const {
  return answers_.size() < kMaxAnswers && !starved_;
}

// Tells a client that waits for a slow disk from one that waits for a dead one.
void TcpServerConnection::on_timer() {
  if (answers_.empty()) return;
  const Time since = std::exchange(disk_checked_at_, Clock::now());
  if (!has_ready_answer() && answers_.front().medium->disk()->progressed_since(since)) {
    const wire::Reply note{wire::Status::working, answers_.front().tag, 0};
    answers_.push_front({wire::encode(note), nullptr, 0, 0});
  }
  serve();
}

bool TcpServerConnection::receive(bool& drained) {
  const bool direct = writing_ && writing_->medium;
  const iovec target = direct ? iovec{writing_->memory(), writing_->length} : iovec{};
  const auto received =
      inbox_.receive(fd(), {&target, direct ? 1u : 0u},
                     large_writes_ ? Inbox::kHeadersBytes : Inbox::kCapacityBytes);
  drained = received.drained;
  if (received.total <= 0) return received.total < 0 && would_block();
  if (direct) written(received.direct_bytes);
  return take_staged();
}

bool TcpServerConnection::take_staged() {
  while (!inbox_.bytes().empty()) {
    const auto bytes = inbox_.bytes();
    if (writing_) {
      const size_t count = std::min<size_t>(bytes.size(), writing_->length);
      if (writing_->medium) std::memcpy(writing_->memory(), bytes.data(), count);
      inbox_.consume(count);
      written(count);
      continue;
    }
    const auto parsed = wire::parse_command(bytes);
    if (!parsed.frame) return !parsed.garbage;
    starved_ = !begin(*parsed.frame);
    if (starved_) break;
    inbox_.consume(wire::kCommandBytes);
  }
  return true;
}

bool TcpServerConnection::begin(const wire::Command& command) {
  const bool write = command.opcode == Opcode::write;
  auto medium = table_.find(hello()->identity.cluster_id, command.segment_id);
  const auto status = medium ? check_range(*medium, write, command.offset, command.length)
                             : wire::Status::unknown_segment;
  if (status != wire::Status::ok) medium.reset();
  DiskIo* disk = medium ? medium->disk() : nullptr;
  const uint32_t reply_length = medium && !write ? command.length : 0;
  large_writes_ = write && medium && command.length >= kLargePayloadBytes;
  Answer answer{wire::encode(wire::Reply{status, command.tag, reply_length}), std::move(medium),
                disk ? 0 : command.offset, write ? command.length : reply_length};
  if (disk) {
    answer.job = disk->prepare(write, command.offset, command.length, held_disk_bytes_);
    if (!answer.job) return false;
    answer.tag = command.tag;
    answer.pending = true;
    held_disk_bytes_ += command.length;
    if (!write) disk->start(answer.job, doorbell_.ringer());
  }
  if (write) {
    writing_ = std::move(answer);
  } else {
    answers_.push_back(std::move(answer));
  }
  return true;
}

void TcpServerConnection::written(size_t count) {
  writing_->advance(count);
  if (writing_->length > 0) return;
  if (const auto& medium = writing_->medium; writing_->job) {
    medium->disk()->start(writing_->job, doorbell_.ringer(),
                          table_.ledger().enter(*hello(), medium.get()));
  } else {
    writing_->medium.reset();
  }
  answers_.push_back(std::move(*writing_));
  writing_.reset();
}

bool TcpServerConnection::send_answers() {
  for (int turn = 0; turn < kServerTurnCalls && has_ready_answer(); turn++) {
    const ssize_t count = send_some();
    if (count <= 0) return count < 0 && would_block();
    sent(count);
  }
  return true;
}

ssize_t TcpServerConnection::send_some() {
  const Answer& first = answers_.front();
  if (header_sent_bytes_ == wire::kReplyBytes && first.lends_pages()) {
    off_t offset = first.offset;
    return sendfile(fd(), first.medium->shared_file(), &offset, first.length);
  }
  iovec vectors[64];
  size_t count = 0;
  size_t skip = header_sent_bytes_;
  for (Answer& answer : answers_) {
    if (count + 2 > std::size(vectors) || !answer.settle()) break;
    vectors[count++] = {answer.header.data() + skip, wire::kReplyBytes - skip};
    skip = 0;
    if (answer.lends_pages()) return send_vectors(fd(), {vectors, count}, MSG_MORE);
    if (answer.length > 0) vectors[count++] = {answer.memory(), answer.length};
  }
  return send_vectors(fd(), {vectors, count});
}

void TcpServerConnection::sent(size_t count) {
  while (count > 0) {
    Answer& answer = answers_.front();
    const size_t of_header = std::min(count, wire::kReplyBytes - header_sent_bytes_);
    const size_t of_payload = std::min<size_t>(count - of_header, answer.length);
    header_sent_bytes_ += of_header;
    answer.advance(of_payload);
    count -= of_header + of_payload;
    if (header_sent_bytes_ < wire::kReplyBytes || answer.length > 0) return;
    if (answer.job) held_disk_bytes_ -= answer.job->payload().size();
    answers_.pop_front();
    header_sent_bytes_ = 0;
  }
}

bool ShmServerConnection::uses(const Medium& medium) const {
  return medium_.get() == &medium || TcpServerConnection::uses(medium);
}

void ShmServerConnection::release_media() {
  medium_.reset();
  TcpServerConnection::release_media();
}

bool ShmServerConnection::greet(const wire::Hello& hello) {
  if (hello.sends_commands) return TcpServerConnection::greet(hello);
  const auto shared = table_.share(hello);
  medium_ = shared.medium;
  return send_greeting(fd(), wire::encode(wire::Welcome{shared.status}), shared.file.get()) &&
         shared.status == wire::Status::ok;
}

void ShmServerConnection::serve() {
  if (hello()->sends_commands) return TcpServerConnection::serve();
  char unexpected;
  if (recv(fd(), &unexpected, 1, 0) >= 0 || !would_block()) close();
}

}  // namespace torte
