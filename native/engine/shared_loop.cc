#include "engine/shared_loop.h"

#include <sched.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <utility>

namespace torte {
namespace {

// A caller polls for this long before it sleeps. Nobody spins who is not waiting for an answer.
constexpr std::chrono::microseconds kSpin{200};
// A yield that takes this long has lost a time slice to a busy process, where a sleeper would have
// been woken at once. Spinning then stops for so many times the loss, which bounds its cost.
constexpr std::chrono::microseconds kLostSlice{700};
constexpr int kRestPerLoss = 200;
constexpr std::chrono::seconds kLongestRest{1};
// An alarm that is no longer needed is moved only once it is this near, which spares a system call.
constexpr std::chrono::milliseconds kNearAlarm{1};

}  // namespace

SharedLoop::SharedLoop(std::function<Time()> settle)
    : settle_(std::move(settle)),
      outer_(epoll_create1(EPOLL_CLOEXEC)),
      alarm_(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)) {
  epoll_event level{.events = EPOLLIN, .data = {}};
  epoll_event edge{.events = EPOLLIN | EPOLLET, .data = {}};
  if (!outer_ || !alarm_ || epoll_ctl(outer_.get(), EPOLL_CTL_ADD, alarm_.get(), &edge) != 0 ||
      epoll_ctl(outer_.get(), EPOLL_CTL_ADD, loop_.epoll_.get(), &level) != 0) {
    throw SystemError(errno, "cannot start the client's loop", "check the limit on open files");
  }
}

void SharedLoop::run_in_background() {
  while (!stopping_) {
    // A caller that has the turn does all that is due, and sets the alarm when it leaves.
    if (!caller_has_turn_) run_ready();
    epoll_event event;
    if (!stopping_) epoll_wait(outer_.get(), &event, 1, -1);
  }
}

void SharedLoop::run_soon(std::function<void()> task) {
  run_until(
      std::move(task), [] { return true; }, Time());
}

int SharedLoop::lend() {
  listen(false);
  return loop_.epoll_.get();
}

void SharedLoop::run_ready() {
  std::lock_guard turn(turn_);
  Loop::current_ = &loop_;
  loop_.poll(Time());
  finish_round();
  Loop::current_ = nullptr;
  set_alarm();
}

bool SharedLoop::run_until(std::function<void()> task, const std::function<bool()>& done,
                           Time until) {
  if (caller_has_turn_.exchange(true)) {
    if (task) loop_.post(std::move(task));
    return false;
  }
  std::unique_lock turn(turn_);
  Loop::current_ = &loop_;
  // Tasks that this thread has posted before come first.
  if (task) loop_.post(std::move(task));
  caller_waits_ = until != Time();
  if (caller_waits_) listen(false);
  finish_round();
  for (Time since = Clock::now(), now = since; !done() && now < until; now = Clock::now()) {
    const bool spinning = spins_ && now - since < kSpin && now >= spin_again_at_;
    const int count =
        loop_.poll(spinning ? Time() : std::min({until, settle_by_, loop_.next_deadline()}));
    if (count == 0 && spinning) {
      give_way();
      continue;
    }
    spins_ = Clock::now() - since < 2 * kSpin;
    finish_round();
    if (count < 0) break;
    since = Clock::now();
  }
  Loop::current_ = nullptr;
  // From here on a wake-up finds the background thread willing, and only waiting for the lock.
  caller_has_turn_ = false;
  set_alarm();
  if (std::exchange(caller_waits_, false)) listen(true);
  return true;
}

// Whoever owes the answer may be waiting for this very core.
void SharedLoop::give_way() {
  const Time before = Clock::now();
  sched_yield();
  const Time after = Clock::now();
  if (after - before < kLostSlice) return;
  spin_again_at_ = after + std::min<Time::duration>(kRestPerLoss * (after - before), kLongestRest);
}

void SharedLoop::finish_round() {
  loop_.run_tasks();
  loop_.run_deadlines();
  do {
    settle_by_ = settle_();
  } while (loop_.run_tasks());
}

void SharedLoop::set_alarm() {
  const Time now = Clock::now();
  const Time due = stopping_ ? now : std::min(settle_by_, loop_.next_deadline());
  if (due >= alarm_at_ && alarm_at_ > now + (due == alarm_at_ ? Time::duration() : kNearAlarm))
    return;
  alarm_at_ = due;
  // A time of 0 would turn it off.
  const auto ns = std::max<int64_t>(1, std::chrono::nanoseconds(due.time_since_epoch()).count());
  const itimerspec when{{}, {ns / 1'000'000'000, ns % 1'000'000'000}};
  timerfd_settime(alarm_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
}

void SharedLoop::listen(bool in_background) {
  epoll_event event{.events = in_background ? EPOLLIN : 0u, .data = {}};
  epoll_ctl(outer_.get(), EPOLL_CTL_MOD, loop_.epoll_.get(), &event);
}

}  // namespace torte
