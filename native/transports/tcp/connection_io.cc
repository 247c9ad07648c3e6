// Frames in and out of a TcpConnection. Small ones share system calls; a large payload is lent to
// the kernel on its way out, and lands in the caller's memory on its way in, unless that is
// scattered: then it passes through a buffer of the connection's.
#include <algorithm>

#include "transports/tcp/connection.h"

namespace torte {
namespace {

constexpr size_t kMaxFlights = 1024;
constexpr size_t kFramesPerSend = 64;
constexpr size_t kVectorsPerSend = 256;
constexpr size_t kCopiedBytesPerSend = 256 << 10;
constexpr size_t kLentPayloadBytes = 64 << 10;
// What one read brings in is still in the core's own cache when it is checksummed.
constexpr size_t kDirectReadBytes = 256 << 10;
// System calls of each kind before other connections get their turn.
constexpr int kClientTurnCalls = 16;

size_t bytes_in(std::span<const iovec> vectors) {
  size_t bytes = 0;
  for (const iovec& vector : vectors) bytes += vector.iov_len;
  return bytes;
}

}  // namespace

TcpConnection::Flight TcpConnection::flight_for(Request* request, uint32_t tag) const {
  const wire::Command command{request->is_write() ? Opcode::write : Opcode::read,
                              request->segment_id(), request->target_offset(), request->length(),
                              tag};
  return {request, wire::encode(command), command};
}

bool TcpConnection::has_partial_frame() const {
  return !flights_.empty() && flights_.back().sent_bytes < flights_.back().frame_bytes();
}

bool TcpConnection::lends(const Request& request) {
  return request.is_write() && request.length() >= kLentPayloadBytes && lender_.available() &&
         (!request.scattered() || ring_.available());
}

// If not, a reply will make room.
bool TcpConnection::can_start(const Request& request) {
  return !request.scattered() || !lends(request) || ring_.has_room(request.length());
}

bool TcpConnection::has_unsent() {
  return has_partial_frame() ||
         (!queue_.empty() && flights_.size() < kMaxFlights && can_start(*queue_.front()));
}

void TcpConnection::send() {
  for (int turn = 0; turn < kClientTurnCalls && has_unsent(); turn++) {
    if (flights_.empty() && !queue_.front()->is_write()) timed_since_ = Clock::now();
    const ssize_t count = send_some();
    if (count < 0 && would_block()) return;
    if (count <= 0) return reconnect(Reason::broken, "broke the connection: " + error_text(errno));
    // Room in our own socket buffer says nothing of the provider, unless the oldest frame used it.
    if (flights_.empty() || (flights_.size() == 1 && has_partial_frame())) stall_.progress();
    sent(count);
  }
}

ssize_t TcpConnection::send_some() {
  iovec vectors[kVectorsPerSend];
  size_t count = 0;
  size_t copied_bytes = 0;
  int flags = 0;
  // Adds what is unsent of a frame, and returns whether another may follow in the same call.
  const auto add = [&](Flight& flight) {
    const size_t header_sent = std::min<size_t>(flight.sent_bytes, wire::kCommandBytes);
    vectors[count++] = {flight.header.data() + header_sent, wire::kCommandBytes - header_sent};
    if (flight.is_write() && lends(*flight.request)) {
      flags = MSG_MORE;
      return false;
    }
    if (flight.is_write()) {
      // Summing prefetches, so the kernel then copies from the cache.
      if (flight.request->scattered()) flight.request->sum();
      const auto room = std::span(vectors).subspan(count);
      const size_t added = flight.request->memory(flight.sent_bytes - header_sent, SIZE_MAX, room);
      copied_bytes += bytes_in(room.first(added));
      count += added;
    }
    return count + 2 <= kVectorsPerSend && copied_bytes < kCopiedBytesPerSend;
  };

  bool more = true;
  if (has_partial_frame()) {
    Flight& flight = flights_.back();
    if (flight.sent_bytes >= wire::kCommandBytes && lends(*flight.request)) {
      return lend_payload(flight, vectors);
    }
    more = add(flight);
  }
  // These become flights in sent(), and only if the socket takes some of them.
  std::vector<Flight> offered;
  offered.reserve(std::min(kFramesPerSend, queue_.size()));
  const size_t limit = std::min({kFramesPerSend, queue_.size(), kMaxFlights - flights_.size()});
  for (size_t i = 0; more && i < limit && can_start(*queue_[i]); i++) {
    more = add(offered.emplace_back(flight_for(queue_[i], next_tag_ + i)));
  }
  return send_vectors(fd(), {vectors, count}, flags);
}

ssize_t TcpConnection::lend_payload(Flight& flight, std::span<iovec> vectors) {
  Request& request = *flight.request;
  const uint32_t from = flight.sent_bytes - wire::kCommandBytes;
  if (!request.scattered()) {
    return lender_.send(fd(), vectors.first(request.memory(from, SIZE_MAX, vectors)));
  }
  if (flight.gathered.empty()) {
    flight.gathered = ring_.take(request.length());
    request.emit(flight.gathered.data(), Store::cached);
  }
  vectors[0] = {flight.gathered.data() + from, flight.gathered.size() - from};
  return lender_.send(fd(), vectors.first(1));
}

void TcpConnection::sent(size_t count) {
  while (count > 0) {
    if (!has_partial_frame()) {
      flights_.push_back(flight_for(queue_.front(), next_tag_++));
      queue_.pop_front();
    }
    Flight& flight = flights_.back();
    const size_t taken = std::min<size_t>(count, flight.frame_bytes() - flight.sent_bytes);
    flight.sent_bytes += taken;
    count -= taken;
    // Summed now, while the provider is receiving it.
    if (flight.is_write() && !has_partial_frame()) flight.request->sum();
  }
}

void TcpConnection::receive() {
  for (int turn = 0; turn < kClientTurnCalls && phase_ != Phase::closed; turn++) {
    const Inbox::Received got = receive_some();
    if (got.total < 0 && would_block()) return;
    if (got.total == 0) return reconnect(Reason::broken, "closed the connection");
    if (got.total < 0)
      return reconnect(Reason::broken, "broke the connection: " + error_text(errno));
    stall_.progress();
    if (got.direct_bytes > 0) {
      flights_.front().request->landed(got.direct_bytes);
      received(got.direct_bytes);
    }
    take_staged();
    if (got.drained) return;
  }
}

Inbox::Received TcpConnection::receive_some() {
  const auto expects_large = [&](size_t index) {
    return index < flights_.size() && flights_[index].request && !flights_[index].is_write() &&
           flights_[index].command.length >= kLargePayloadBytes &&
           !flights_[index].request->scattered();
  };
  if (!expects_large(0)) return inbox_.receive(fd(), {}, Inbox::kCapacityBytes);
  if (payload_left_bytes_ == 0) return inbox_.receive(fd(), {}, wire::kReplyBytes);

  const Request& request = *flights_.front().request;
  iovec vectors[Inbox::kMaxDirectVectors];
  const uint32_t position = request.length() - payload_left_bytes_;
  const std::span direct(vectors, request.memory(position, kDirectReadBytes, vectors));
  if (direct.empty()) return inbox_.receive(fd(), {}, kChecksumSpanBytes);
  if (bytes_in(direct) < payload_left_bytes_) return inbox_.receive(fd(), direct, 0);
  return inbox_.receive(fd(), direct, expects_large(1) ? wire::kReplyBytes : Inbox::kCapacityBytes);
}

void TcpConnection::take_staged() {
  while (!inbox_.bytes().empty()) {
    if (payload_left_bytes_ == 0) {
      if (!(phase_ == Phase::greeting ? take_welcome() : take_reply())) return;
      continue;
    }
    const size_t count = std::min<size_t>(inbox_.bytes().size(), payload_left_bytes_);
    if (Request* request = flights_.front().request) request->absorb(inbox_.bytes().first(count));
    inbox_.consume(count);
    received(count);
  }
}

bool TcpConnection::take_welcome() {
  const auto parsed = wire::parse_welcome(inbox_.bytes());
  if (parsed.garbage) fail_all(blame(Cause::unreachable, "does not speak the data protocol"));
  if (!parsed.frame) return false;
  if (parsed.frame->status != wire::Status::ok) {
    fail_all(wire::outcome_of(parsed.frame->status));
    return false;
  }
  inbox_.consume(wire::kWelcomeBytes);
  note_latency();
  phase_ = Phase::open;
  return true;
}

bool TcpConnection::take_reply() {
  const auto parsed = wire::parse_reply(inbox_.bytes());
  if (!parsed.frame && !parsed.garbage) return false;
  if (parsed.frame && parsed.frame->status == wire::Status::working && !flights_.empty()) {
    inbox_.consume(wire::kReplyBytes);
    return true;
  }
  const auto answers = [](const wire::Reply& reply, const Flight& flight) {
    const bool has_payload = reply.status == wire::Status::ok && !flight.is_write();
    return flight.sent_bytes == flight.frame_bytes() && reply.tag == flight.command.tag &&
           (reply.status == wire::Status::io ||
            reply.length == (has_payload ? flight.command.length : 0));
  };
  if (parsed.garbage || flights_.empty() || !answers(*parsed.frame, flights_.front())) {
    fail_all(blame(Cause::unreachable, "sent a malformed reply"));
    return false;
  }
  inbox_.consume(wire::kReplyBytes);
  note_latency();
  payload_left_bytes_ = parsed.frame->status == wire::Status::ok ? parsed.frame->length : 0;
  if (payload_left_bytes_ == 0) land(wire::outcome_of(*parsed.frame));
  return true;
}

void TcpConnection::received(size_t count) {
  payload_left_bytes_ -= count;
  if (payload_left_bytes_ == 0) land({});
}

void TcpConnection::land(Outcome outcome) {
  Request* request = flights_.front().request;
  if (!flights_.front().gathered.empty()) ring_.give_back(flights_.front().gathered);
  flights_.pop_front();
  if (request) finish(request, std::move(outcome));
}

}  // namespace torte
