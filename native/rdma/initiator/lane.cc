// Sends a lane's requests: chooses a rail for each, and another when that one fails.
#include "rdma/initiator/lane.h"

#include <algorithm>

namespace torte::rdma {
namespace {

// How long a rail that holds abandoned requests may be silent before it is destroyed.
constexpr std::chrono::milliseconds kAbandonedGrace{100};
// How many queue pairs may fail under one request.
constexpr uint8_t kMaxBreaks = 6;
// A NIC on another node is used once the near ones are this much busier.
constexpr uint64_t kFarNodeBytes = 2 << 20;
// Up to this size, a request's time is mostly the round trip, and its node is not worth a call.
constexpr uint32_t kSmallRequestBytes = 64 << 10;

}  // namespace

Lane::Lane(Worker& worker, LaneSettings settings)
    : Watcher(worker.loop),
      worker_(worker),
      settings_(std::move(settings)),
      topic_(std::to_string(settings_.endpoint.hello.segment_id)),
      dialer_(worker.loop,
              [this](Fd socket, const std::string& error) { on_dialed(std::move(socket), error); }),
      stall_(settings_.endpoint.stall) {}

Lane::~Lane() {
  fail_all(blame(Cause::unknown_segment, "no longer has the segment"));
  worker_.stop_waiting(this);
  settings_.fallbacks->end(topic_);
}

void Lane::post(std::span<Request* const> requests) {
  for (const Request* request : requests) load_bytes_ += request->length();
  loop().post([this, batch = std::vector(requests.begin(), requests.end())] {
    queue_.insert(queue_.end(), batch.begin(), batch.end());
    // A sweep may have come first.
    if (std::ranges::any_of(batch, &Request::abandoned)) return sweep();
    pump();
  });
}

void Lane::post_sweep() {
  if (load_bytes_ == 0 || sweep_due_.exchange(true)) return;
  loop().post([this] {
    sweep_due_ = false;
    sweep();
  });
}

void Lane::post_pairing(OnPaired on_paired) {
  loop().post([this, on_paired] {
    on_paired_.push_back(on_paired);
    for (Pair& pair : pairs_) pair.retry_at = {};
    pump();
  });
}

void Lane::pump() {
  const bool wanted = !queue_.empty() || !on_paired_.empty();
  if (wanted && phase_ == Phase::closed) dial();
  if (wanted && phase_ == Phase::open) {
    const Time now = Clock::now();
    for (size_t i = 0; i < pairs_.size(); i++) {
      if (pairs_[i].state == Pair::State::down && pairs_[i].retry_at <= now) connect_pair(i);
    }
    dispatch();
    report_pairs();
  }
  if (!queue_.empty()) worker_.await(this, [this] { pump(); });
  set_deadline();
}

void Lane::dispatch() {
  const auto is_up = [](const Pair& pair) { return pair.state == Pair::State::up; };
  while (!queue_.empty() && std::ranges::any_of(pairs_, is_up) && start(queue_.front())) {
    queue_.pop_front();
  }
  for (size_t i = 0; i < pairs_.size(); i++) {
    const int error = pairs_[i].rail ? pairs_[i].rail->post() : 0;
    if (error) retire(i, true, "cannot post: " + error_text(error));
  }
  if (std::ranges::any_of(pairs_, is_up) || worth_waiting()) return;
  for (Request* request : std::exchange(queue_, {})) {
    fall_back(request, Cause::unreachable, pairs_.front().problem);
  }
}

// For a first connection, and with nowhere else to go, for one more after a failure.
bool Lane::worth_waiting() const {
  return std::ranges::any_of(pairs_, [&](const Pair& pair) {
    if (pair.state == Pair::State::down) return false;
    if (pair.failures == 0) return true;
    return settings_.alone && (pair.failures == 1 || pair.state != Pair::State::retiring);
  });
}

// Returns false if the request must wait.
bool Lane::start(Request* request) {
  if (request->abandoned()) {
    finish(request, {Cause::canceled});
    return true;
  }
  if (!within(request->target_offset(), request->length(), offer_.size_bytes)) {
    finish(request, wire::outcome_of(wire::Status::out_of_range));
    return true;
  }
  std::vector<DirectRun> runs = direct_runs(*request);
  const bool small = request->length() <= kSmallRequestBytes;
  const int node =
      spans_nodes_ && !small && !runs.empty() ? numa_node_of(runs[0].bytes.iov_base) : -1;

  std::array<std::pair<uint64_t, Rail*>, kMaxPairs> choices;
  auto end = choices.begin();
  for (const Pair& pair : pairs_) {
    if (pair.state != Pair::State::up) continue;
    const Device& device = *pair.nic.device;
    const uint64_t distance = node >= 0 && node != device.numa_node ? kFarNodeBytes : 0;
    *end++ = {device.outstanding_bytes + pair.rail->outstanding_bytes() + distance,
              pair.rail.get()};
  }
  const bool lone = small && load_bytes_ == request->length();
  timed_since_ = lone ? std::optional(Clock::now()) : std::nullopt;
  try {
    for (auto first = choices.begin(); first != end; ++first) {
      std::iter_swap(first, std::min_element(first, end));
      if (first->second->stage(request, runs)) return true;
    }
    return false;
  } catch (const SystemError& error) {
    runs.clear();
    fall_back(request, Cause::no_transport, error.what());
    return true;
  }
}

void Lane::landed(Request* request, VramSlot vram) {
  if (const auto since = std::exchange(timed_since_, std::nullopt)) {
    const std::chrono::nanoseconds sample = Clock::now() - *since, last = latency_;
    latency_ = last.count() == 0 ? sample : (3 * last + sample) / 4;
  }
  settings_.fallbacks->end(topic_);
  if (vram) {
    load_bytes_ -= request->length();
    return request->finish_in(std::move(vram));
  }
  const bool unread = !request->is_write() && request->abandoned();
  finish(request, {unread ? Cause::canceled : Cause::none});
}

void Lane::sweep() {
  const auto wanted = [](const Request* request) { return !request->abandoned(); };
  const auto first = std::stable_partition(queue_.begin(), queue_.end(), wanted);
  const std::vector<Request*> abandoned(first, queue_.end());
  queue_.erase(first, queue_.end());
  for (Request* request : abandoned) finish(request, {Cause::canceled});
  if (!abandoned_at_) abandoned_at_ = Clock::now();
  pump();
}

void Lane::on_deadline() {
  if (awaits_provider() && stall_.expired()) fail_all(blame(Cause::stalled, stall_.complaint()));
  const Time now = Clock::now();
  const bool graceless = abandoned_at_ && now >= *abandoned_at_ + kAbandonedGrace;
  bool holds_abandoned = false;
  for (size_t i = 0; i < pairs_.size(); i++) {
    Pair& pair = pairs_[i];
    if (graceless) {
      std::erase_if(pair.doubtful, [&](Request* request) {
        if (!request->abandoned()) return false;
        finish_in_doubt(request, {Cause::canceled, "the write was given up after it was sent"});
        return true;
      });
    }
    if (!pair.rail || !pair.rail->busy()) continue;
    if (pair.rail->stall().expired()) {
      retire(i, true, pair.rail->stall().complaint());
    } else if (graceless && pair.rail->has_abandoned()) {
      holds_abandoned = true;
      if (now >= pair.rail->progressed_at() + kAbandonedGrace) retire(i, false, "was reset");
    }
  }
  if (graceless) abandoned_at_ = holds_abandoned ? std::optional(now) : std::nullopt;
  pump();
}

void Lane::set_deadline() {
  if (awaits_provider()) wake_by(stall_.due());
  if (abandoned_at_) wake_by(*abandoned_at_ + kAbandonedGrace);
  for (Pair& pair : pairs_) {
    if (pair.rail && pair.rail->busy()) wake_by(pair.rail->stall().due());
  }
}

// No earlier attempt at the request can still land.
void Lane::requeue(Request* request, bool counts, const std::string& problem) {
  request->rewind();
  if (request->abandoned()) return finish(request, {Cause::canceled});
  if (counts && ++request->breaks > kMaxBreaks) {
    return fall_back(request, Cause::unreachable, problem);
  }
  queue_.push_front(request);
}

void Lane::finish(Request* request, Outcome outcome) {
  load_bytes_ -= request->length();
  request->finish(std::move(outcome));
}

void Lane::finish_in_doubt(Request* request, Outcome outcome) {
  outcome.connection_id = settings_.endpoint.hello.connection_id;
  outcome.declined = false;
  finish(request, std::move(outcome));
}

void Lane::fall_back(Request* request, Cause cause, const std::string& problem) {
  const std::string& address = settings_.endpoint.address;
  if (!settings_.alone) {
    settings_.fallbacks->begin(topic_,
                               "tcp is used in place of rdma to " + address + ": " + problem);
  }
  finish(request, decline(cause, "the rdma transport cannot reach " + address + ": " + problem));
}

void Lane::cannot_register(const std::string& problem) {
  settings_.fallbacks->begin("memory", "rdma has had to copy through bounce slots: " + problem);
}

Outcome Lane::blame(Cause cause, const std::string& problem) const {
  return {cause, "the provider at " + settings_.endpoint.address + " " + problem};
}

}  // namespace torte::rdma
