// The client as a deterministic state machine: session, leases, order, batching, plans, grants,
// retries and failover. It has no I/O, threads or clock of its own, and acts only through its
// `World`.
//
// Each method is an event. After any number of them its owner calls `settle`, so all that happened
// in between shares a message to the Master. One thread at a time may use it.
#pragma once

#include "client/tasks/scheduler.h"

namespace torte::client {

class Core {
 public:
  // It dials the Master at once.
  Core(World& world, Settings settings);

  // The call has passed `check_call`.
  void start(Call& call);
  void cancel(Call& call);
  // `memory` has a pointer, which may be null, for each item.
  void give_memory(Call& call, std::span<void* const> memory);

  void received(uint64_t wire, std::string_view message) { link_.events.received(wire, message); }
  void closed(uint64_t wire, const std::optional<Error>& error) {
    link_.events.closed(wire, error);
  }
  void transfer_ended(Result& result) { link_.paths.ended(result); }

  // Refuses further calls, lets those under way end, and then gives up the lease.
  void shut_down();

  // Runs the timers that are due, starts what may start, sends, and tells the owners of calls.
  // Gives the time by which it must be called again.
  double settle();

  bool connected() const { return link_.session.connected(); }
  // It has shut down, and the engine has nothing of its.
  bool is_finished() const { return left_ && link_.paths.is_idle(); }

 private:
  std::optional<Error> add_tasks(Call& call);
  void add_exists_tasks(Call& call);
  void watch_shut_down();

  Link link_;
  Scheduler scheduler_{link_};
  Timer patience_{link_.events};
  bool shutting_down_ = false;
  bool left_ = false;
};

}  // namespace torte::client
