// An event loop that callers run themselves. Waking a thread costs as much as a round trip on
// loopback, so a caller who is going to wait anyway takes the loop's turn, does its own I/O, and
// gives the turn back. A background thread runs the loop the rest of the time, and sleeps
// undisturbed meanwhile.
#pragma once

#include "engine/loop.h"

namespace torte {

class SharedLoop {
 public:
  // `settle` runs after every round of events, and gives the time by which it must run again.
  explicit SharedLoop(std::function<Time()> settle);

  Loop& loop() { return loop_; }
  // Whether this thread has that loop's turn.
  static bool runs_here(const Loop& loop) { return Loop::current_ == &loop; }
  // Only on the loop: the thread that runs it has nothing else to do.
  bool caller_waits() const { return caller_waits_; }

  // For the background thread. It returns when `stop` has been called on the loop.
  void run_in_background();
  void stop() { stopping_ = true; }

  // Runs `task` on the loop: here and now if no other caller has the turn.
  void run_soon(std::function<void()> task);

  // Runs `task`, which may be null, and then the loop until `done` holds, the time is up or a
  // signal comes. False if another caller has the turn: then `task` has been posted, and that is
  // all.
  bool run_until(std::function<void()> task, const std::function<bool()>& done, Time until);

  // For a caller with an event loop of its own, which calls `run_ready` whenever this descriptor is
  // readable. Until `take_back`, the background thread wakes only for deadlines and for `settle`.
  int lend();
  void take_back() { listen(true); }
  void run_ready();

 private:
  // These need `turn_`.
  void give_way();
  void finish_round();
  void set_alarm();
  void listen(bool in_background);

  Loop loop_;
  const std::function<Time()> settle_;
  // What the background thread sleeps on: the loop's own epoll, and the alarm.
  Fd outer_;
  Fd alarm_;
  std::mutex turn_;
  std::atomic<bool> caller_has_turn_ = false;
  std::atomic<bool> stopping_ = false;
  Time settle_by_ = Time::max();
  Time alarm_at_ = Time::max();
  // The last wait was short enough for spinning to have been worth it.
  bool spins_ = true;
  Time spin_again_at_;
  bool caller_waits_ = false;
};

}  // namespace torte
