// A lane's set-up connection, and the life of each pair of NICs.
#include <sys/epoll.h>

#include <algorithm>

#include "rdma/initiator/lane.h"
#include "rdma/initiator/pairing.h"

namespace torte::rdma {
namespace {

// A pair is tried again at once, then after a second, and then ever less often.
std::chrono::seconds retry_delay(unsigned failures, bool alone) {
  if (failures <= 1) return {};
  return std::chrono::seconds(1 << std::min(failures - 2, alone ? 1u : 5u));
}

}  // namespace

void Lane::dial() {
  phase_ = Phase::dialing;
  stall_.progress();
  settings_.endpoint.hello.connection_id = next_connection_id();
  dialer_.dial(settings_.endpoint.address, settings_.endpoint.congestion);
}

void Lane::on_dialed(Fd socket, const std::string& error) {
  if (!socket) return fail_all(blame(Cause::unreachable, "cannot be reached: " + error));
  if (!send_greeting(socket.get(), wire::encode(settings_.endpoint.hello))) {
    return fail_all(blame(Cause::unreachable, "closed the connection"));
  }
  phase_ = Phase::greeting;
  watch(std::move(socket), EPOLLIN);
}

void Lane::on_ready() {
  if (fd() < 0) return;
  if (!take_frame()) {
    const Outcome outcome = blame(Cause::unreachable, "closed the connection");
    // What is safe to repeat goes on a new connection, whose welcome says what has happened.
    if (phase_ == Phase::open) {
      disconnect(outcome);
      for (Request* request : std::exchange(queue_, {})) {
        if (++request->breaks > 2) {
          finish(request, outcome);
        } else {
          queue_.push_back(request);
        }
      }
    } else {
      fail_all(outcome);
    }
  }
  pump();
}

// Returns false if the connection has ended.
bool Lane::take_frame() {
  bool open;
  if (phase_ == Phase::greeting) {
    using Bytes = std::array<std::byte, wire::kWelcomeBytes>;
    if (const auto bytes = reader_.read<Bytes>(fd(), open)) take_welcome(*bytes);
  } else if (phase_ == Phase::awaiting_offer) {
    if (const auto offer = reader_.read<Offer>(fd(), open)) take_offer(*offer);
  } else if (const auto answer = reader_.read<Exchange>(fd(), open)) {
    take_answer(*answer);
  }
  return open;
}

void Lane::take_welcome(std::span<const std::byte> bytes) {
  const auto welcome = wire::parse_welcome(bytes).frame;
  if (!welcome) return fail_all(blame(Cause::unreachable, "does not speak the data protocol"));
  if (welcome->status == wire::Status::not_mappable) {
    return refuse("the provider has not registered the segment: see its log");
  }
  if (welcome->status != wire::Status::ok) return fail_all(wire::outcome_of(welcome->status));
  phase_ = Phase::awaiting_offer;
  stall_.progress();
}

void Lane::take_offer(const Offer& offer) {
  if (offer.nic_count > kMaxNics) return fail_all(blame(Cause::unreachable, "broke the protocol"));
  offer_ = offer;
  std::vector<bool> local, remote;
  for (const Nic& nic : settings_.nics) {
    local.push_back(nic.query().is_ethernet());
    spans_nodes_ |= nic.device->numa_node != settings_.nics.front().device->numa_node;
  }
  for (size_t i = 0; i < offer.nic_count; i++) remote.push_back(offer.nics[i].is_ethernet);
  for (const auto& [ours, theirs] : pair_nics(local, remote)) {
    pairs_.push_back({settings_.nics[ours], static_cast<uint32_t>(theirs)});
  }
  if (pairs_.empty()) return refuse("one end has only InfiniBand, and the other only Ethernet");
  phase_ = Phase::open;
}

void Lane::take_answer(const Exchange& answer) {
  const bool retired = answer.step == Exchange::Step::retire;
  if (answer.pair >= pairs_.size() ||
      pairs_[answer.pair].state != (retired ? Pair::State::retiring : Pair::State::asked)) {
    return fail_all(blame(Cause::unreachable, "broke the protocol"));
  }
  Pair& pair = pairs_[answer.pair];
  if (retired) {
    pair.state = Pair::State::down;
    for (Request* request : std::exchange(pair.doubtful, {})) {
      requeue(request, pair.failures > 0, pair.problem);
    }
  } else {
    pair.state = Pair::State::probing;
    try {
      if (answer.error) throw SystemError(answer.error, "the provider cannot make a queue pair");
      pair.rail->connect(answer.endpoint, offer_.address, offer_.nics[pair.remote].rkey);
    } catch (const SystemError& error) {
      retire(answer.pair, true, error.what());
    }
  }
  stall_.progress();
}

// Call it before the pair's state says that it waits.
void Lane::ask(Exchange::Step step, size_t index, const Endpoint& endpoint) {
  if (!awaits_provider()) stall_.progress();
  const Exchange request{step, static_cast<uint32_t>(index), pairs_[index].remote, 0, endpoint};
  // The hang-up then arrives as any other does.
  if (!send_frame(fd(), request)) shutdown(fd(), SHUT_RDWR);
}

void Lane::connect_pair(size_t index) {
  Pair& pair = pairs_[index];
  try {
    pair.rail.reset(new Rail(*this, index, worker_.completion_context(*pair.nic.device), pair.nic,
                             settings_.endpoint.stall));
  } catch (const SystemError& error) {
    return note_failure(pair, error.what());
  }
  ask(Exchange::Step::connect, index, pair.rail->endpoint());
  pair.state = Pair::State::asked;
}

void Lane::retire(size_t index, bool counts, const std::string& problem) {
  Pair& pair = pairs_[index];
  const std::vector<Request*> requests = Rail::destroy(std::move(pair.rail));
  if (counts) note_failure(pair, problem);
  ask(Exchange::Step::retire, index, {});
  pair.state = Pair::State::retiring;
  for (Request* request : requests) {
    if (request->is_write()) {
      pair.doubtful.push_back(request);
      if (request->abandoned() && !abandoned_at_) abandoned_at_ = Clock::now();
    } else {
      requeue(request, counts, pair.problem);
    }
  }
}

void Lane::note_failure(Pair& pair, const std::string& problem) {
  pair.problem = rail_name(pair) + ": " + problem;
  pair.retry_at = Clock::now() + retry_delay(++pair.failures, settings_.alone);
  const std::string name = rail_name(pair) + " at " + settings_.endpoint.address;
  settings_.fallbacks->begin(
      topic_ + " " + rail_name(pair),
      "the rdma rail from " + name + " is down: check both links with `torte doctor`");
}

void Lane::rail_works(size_t index, bool moved_bytes) {
  Pair& pair = pairs_[index];
  if (moved_bytes) {
    pair.failures = 0;
    return;
  }
  pair.state = Pair::State::up;
  settings_.fallbacks->end(topic_ + " " + rail_name(pair));
  worker_.await(this, [this] { pump(); });
}

void Lane::rail_failed(size_t index, const std::string& problem) {
  retire(index, true, problem);
  worker_.await(this, [this] { pump(); });
}

// Leaves in the queue what is safe to repeat.
void Lane::disconnect(const Outcome& outcome) {
  dialer_.abort();
  unwatch();
  reader_.clear();
  phase_ = Phase::closed;
  for (Pair& pair : pairs_) {
    settings_.fallbacks->end(topic_ + " " + rail_name(pair));
    if (pair.rail) {
      for (Request* request : Rail::destroy(std::move(pair.rail))) {
        if (request->is_write()) {
          pair.doubtful.push_back(request);
        } else {
          requeue(request, false, outcome.message);
        }
      }
    }
    for (Request* request : pair.doubtful) finish_in_doubt(request, outcome);
  }
  pairs_.clear();
  for (const OnPaired& on_paired : std::exchange(on_paired_, {})) on_paired({}, outcome.message);
}

void Lane::fail_all(const Outcome& outcome) {
  disconnect(outcome);
  for (Request* request : std::exchange(queue_, {})) {
    finish(request, request->abandoned() ? Outcome{Cause::canceled} : outcome);
  }
}

void Lane::refuse(const std::string& problem) {
  disconnect({Cause::no_transport, problem});
  for (Request* request : std::exchange(queue_, {})) {
    fall_back(request, Cause::no_transport, problem);
  }
}

bool Lane::awaits_provider() const {
  if (phase_ != Phase::open) return phase_ != Phase::closed;
  return std::ranges::any_of(pairs_, [](const Pair& pair) {
    return pair.state == Pair::State::asked || pair.state == Pair::State::retiring;
  });
}

std::string Lane::remote_name(const Pair& pair) const {
  const auto& padded = offer_.nics[pair.remote].name;
  std::string name(padded.begin(), std::ranges::find(padded, '\0'));
  std::ranges::replace_if(
      name, [](char c) { return c < '!' || c > '~'; }, '?');
  return name;
}

std::string Lane::rail_name(const Pair& pair) const {
  return pair.nic.name() + " to " + remote_name(pair);
}

void Lane::report_pairs() {
  if (on_paired_.empty()) return;
  std::vector<NicPair> report;
  for (const Pair& pair : pairs_) {
    if (pair.state == Pair::State::asked || pair.state == Pair::State::probing) return;
    const bool up = pair.state == Pair::State::up;
    report.push_back({pair.nic.name(), remote_name(pair), up, up ? "" : pair.problem});
  }
  for (const OnPaired& on_paired : std::exchange(on_paired_, {})) on_paired(report, "");
}

}  // namespace torte::rdma
