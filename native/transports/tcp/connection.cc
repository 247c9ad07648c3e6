#include "transports/tcp/connection.h"

#include <sys/epoll.h>

namespace torte {

TcpConnection::TcpConnection(Loop& loop, TcpEndpoint endpoint, OnStall on_stall)
    : Watcher(loop),
      endpoint_(std::move(endpoint)),
      on_stall_(std::move(on_stall)),
      dialer_(loop,
              [this](Fd socket, const std::string& error) { on_dialed(std::move(socket), error); }),
      stall_(endpoint_.stall) {}

void TcpConnection::post(std::span<Request* const> requests) {
  for (const Request* request : requests) load_bytes_ += request->length();
  loop().post([this, held = std::vector(requests.begin(), requests.end())] {
    if (!busy()) stall_.progress();
    for (Request* request : held) enqueue(request);
    pump();
  });
}

void TcpConnection::post_sweep() {
  if (load_bytes_ == 0 || sweep_due_.exchange(true)) return;
  loop().post([this] {
    sweep_due_ = false;
    sweep();
  });
}

void TcpConnection::post_failure(const Outcome& outcome) {
  loop().post([this, outcome] { fail_all(outcome); });
}

void TcpConnection::enqueue(Request* request) {
  if (request->abandoned()) return finish(request, {Cause::canceled});
  queue_.push_back(request);
}

void TcpConnection::finish(Request* request, Outcome outcome) {
  load_bytes_ -= request->length();
  request->finish(std::move(outcome));
}

void TcpConnection::pump() {
  if (phase_ == Phase::open) send();
  if (phase_ == Phase::open) want(EPOLLIN | (has_unsent() ? EPOLLOUT : 0u));
  if (phase_ == Phase::closed && busy()) {
    phase_ = Phase::dialing;
    stall_.progress();
    dialer_.dial(endpoint_.address, endpoint_.congestion);
  }
  if (busy()) wake_by(stall_.due());
}

void TcpConnection::on_dialed(Fd socket, const std::string& error) {
  endpoint_.hello.connection_id = next_connection_id();
  if (!socket || !send_greeting(socket.get(), wire::encode(endpoint_.hello))) {
    const std::string reason = socket ? error_text(errno) : error;
    return fail_all(blame(Cause::unreachable, "cannot be reached: " + reason));
  }
  watch(std::move(socket), EPOLLIN);
  phase_ = Phase::greeting;
  timed_since_ = Clock::now();
  stall_.progress();
}

void TcpConnection::on_ready() {
  if (fd() >= 0) receive();
  pump();
}

void TcpConnection::on_deadline() {
  // What arrived while this thread was not running is progress too.
  dialer_.on_ready();
  on_ready();
  if (busy() && stall_.expired()) {
    const Outcome outcome = blame(Cause::stalled, stall_.complaint());
    on_stall_(this, outcome);
    return fail_all(outcome);
  }
  for (const Flight& flight : flights_) {
    if (!flight.give_up_at) continue;
    if (*flight.give_up_at <= Clock::now()) {
      reconnect(Reason::canceled_write, "did not acknowledge a canceled write in time");
      return pump();
    }
    wake_by(*flight.give_up_at);
  }
}

void TcpConnection::sweep() {
  for (Request* request : std::exchange(queue_, {})) enqueue(request);
  for (Flight& flight : flights_) {
    if (!flight.request || flight.give_up_at || !flight.request->abandoned()) continue;
    if (flight.is_write()) {
      flight.give_up_at = Clock::now() + kCancelGrace;
      wake_by(*flight.give_up_at);
    } else {
      finish(std::exchange(flight.request, nullptr), {Cause::canceled});
    }
  }
}

void TcpConnection::note_latency() {
  if (!timed_since_) return;
  const auto sample = Clock::now() - *std::exchange(timed_since_, std::nullopt);
  const auto before = latency_.load();
  latency_ = before.count() == 0 ? sample : (7 * before + sample) / 8;
}

Outcome TcpConnection::blame(Cause cause, const std::string& problem) const {
  return {cause, "the provider at " + endpoint_.address + " " + problem};
}

std::deque<TcpConnection::Flight> TcpConnection::disconnect() {
  dialer_.abort();
  reset_connection(unwatch());
  lender_.reset();
  ring_.reset();
  inbox_.clear();
  payload_left_bytes_ = 0;
  timed_since_.reset();
  phase_ = Phase::closed;
  std::erase_if(flights_, [](const Flight& flight) { return !flight.request; });
  return std::exchange(flights_, {});
}

void TcpConnection::fail_all(const Outcome& outcome) {
  for (const Flight& flight : disconnect()) {
    Outcome own = outcome;
    if (flight.is_write()) own.connection_id = endpoint_.hello.connection_id;
    finish(flight.request, std::move(own));
  }
  for (Request* request : std::exchange(queue_, {})) finish(request, outcome);
}

void TcpConnection::reconnect(Reason reason, const std::string& problem) {
  const Outcome outcome = blame(Cause::unreachable, problem);
  if (phase_ != Phase::open) return fail_all(outcome);
  // Counting breaks keeps a provider that accepts and hangs up from being dialed for ever.
  const auto retry = [&](Request* request, int max_breaks) {
    if (reason == Reason::broken && ++request->breaks > max_breaks) return finish(request, outcome);
    request->rewind();
    enqueue(request);
  };
  const auto unsent = std::exchange(queue_, {});
  for (const Flight& flight : disconnect()) {
    if (flight.is_write()) {
      const Cause cause = flight.request->abandoned() ? Cause::canceled : Cause::unreachable;
      finish(flight.request, {cause, outcome.message, endpoint_.hello.connection_id});
    } else {
      retry(flight.request, 1);
    }
  }
  for (Request* request : unsent) retry(request, 2);
}

}  // namespace torte
