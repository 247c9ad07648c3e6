// The core's own ends of its timers and of its calls to a Master. Each is canceled with its owner.
#pragma once

#include <functional>
#include <limits>
#include <map>
#include <unordered_map>

#include "client/world.h"

namespace torte::client {

constexpr double kNever = std::numeric_limits<double>::infinity();

class Timer;

class Events {
 public:
  explicit Events(World& outside) : world(outside) {}

  double next_deadline_ms() const { return timers_.empty() ? kNever : timers_.begin()->first; }
  void run_timers();

  void received(uint64_t wire, std::string_view message) {
    if (const auto found = wires_.find(wire); found != wires_.end()) {
      found->second->received(message);
    }
  }

  void closed(uint64_t wire, const std::optional<Error>& error) {
    if (const auto entry = wires_.extract(wire)) entry.mapped()->closed(error);
  }

  World& world;

 private:
  friend class Timer;
  friend class Wire;

  std::multimap<double, Timer*> timers_;
  std::unordered_map<uint64_t, WireListener*> wires_;
  uint64_t last_wire_ = 0;
};

class Timer {
 public:
  explicit Timer(Events& events) : events_(events) {}
  Timer(const Timer&) = delete;
  ~Timer() { cancel(); }

  bool is_set() const { return place_.has_value(); }

  // Replaces what was set before.
  void after(double delay_ms, std::function<void()> action) {
    cancel();
    action_ = std::move(action);
    place_ = events_.timers_.emplace(events_.world.now_ms() + delay_ms, this);
  }

  void cancel() {
    if (place_) events_.timers_.erase(*place_);
    place_.reset();
  }

 private:
  friend class Events;

  Events& events_;
  std::function<void()> action_;
  std::optional<std::multimap<double, Timer*>::iterator> place_;
};

inline void Events::run_timers() {
  const double now_ms = world.now_ms();
  while (next_deadline_ms() <= now_ms) {
    Timer& timer = *timers_.begin()->second;
    timer.cancel();
    std::exchange(timer.action_, nullptr)();
  }
}

class Wire {
 public:
  explicit Wire(Events& events) : events_(events) {}
  Wire(const Wire&) = delete;
  ~Wire() { hang_up(true); }

  bool is_open() const { return id_ != 0 && events_.wires_.contains(id_); }

  void dial(const std::string& address, const char* method, WireListener& listener) {
    hang_up(true);
    events_.wires_[id_ = ++events_.last_wire_] = &listener;
    events_.world.dial(id_, address, method);
  }

  void send(std::string_view message) {
    if (is_open()) events_.world.send(id_, message);
  }

  // Sends what is queued, unless `now`.
  void hang_up(bool now) {
    if (id_ != 0 && events_.wires_.erase(id_) > 0) events_.world.hang_up(id_, now);
    id_ = 0;
  }

 private:
  Events& events_;
  uint64_t id_ = 0;
};

}  // namespace torte::client
