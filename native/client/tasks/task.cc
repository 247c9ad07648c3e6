#include "client/tasks/task.h"

#include "engine/text.h"

namespace torte::client {
namespace {

// Long enough for a provider to be seen as quiet, or to restart; short enough to be an answer.
constexpr double kPatienceMs = 3000;
constexpr uint32_t kLeastAttempts = 3;
constexpr double kLongestRetryPauseMs = 250;

}  // namespace

Call::Call(const torte_request& given, std::span<torte_item> given_items)
    : request(given), cursor(given.cursor ? given.cursor : ""), items(given_items) {}

Call::~Call() = default;

void Task::start() {
  item.flags |= TORTE_STARTED;
  begin_attempt();
}

void Task::begin_attempt() {
  path_reports_ = link_.paths.reports();
  attempt();
}

void Task::stop(const Error& reason) {
  if (reason_ || phase == Phase::ended) return;
  reason_ = reason;
  if (phase == Phase::waiting) return end(reason);
  if (wait_ == Wait::transfer) return link_.events.world.cancel(waiting_for_);
  const Wait wait = std::exchange(wait_, Wait::nothing);
  if (wait == Wait::answer) link_.session.withdraw(waiting_for_);
  if (wait == Wait::session) supervisor_.await_session(*this, false);
  if (wait == Wait::memory) stop_wanting_memory();
  if (wait == Wait::other) next_();
  fail(reason);
}

void Task::time_out(double timeout_ms) {
  const auto& cause = link_.session.interruption() ? link_.session.interruption() : setback_;
  stop({TORTE_TIMEOUT,
        "not finished after " + std::to_string(std::llround(timeout_ms)) + " ms: " +
            (cause ? cause->message : "raise timeout_ms, or ask less of the cluster at once")});
}

void Task::session_changed() {
  if (wait_ == Wait::session) resume();
}

void Task::give_memory(void* memory) {
  if (wait_ != Wait::memory) return;
  stop_wanting_memory();
  item.data = memory;
  resume();
}

void Task::record(const std::optional<Error>& error) { describe(item, error); }

void Task::describe(torte_item& target, const std::optional<Error>& error) {
  target.flags |= TORTE_ENDED;
  target.code = error ? error->code : TORTE_OK;
  if (error) target.message = call.keep(error->message);
}

bool Task::failed(const pb::Result& result) {
  if (!result.failure) return false;
  // This may free the result.
  fail(error_of(*result.failure));
  return true;
}

void Task::move(TransferSpec& transfer, Route route, OnMoved next) {
  if (reason_) return fail(*reason_);
  if (const auto error = link_.paths.submit(transfer, *this, std::move(route))) return fail(*error);
  on_moved_ = std::move(next);
  wait_ = Wait::transfer;
  waiting_for_ = transfer.id;
  moving_as_member_ = link_.session.member_id();
}

void Task::await_session(Next next) {
  if (reason_) return fail(*reason_);
  next_ = std::move(next);
  wait_ = Wait::session;
  supervisor_.await_session(*this, true);
}

void Task::confirm_lease(Next next) {
  if (link_.session.lease_is_certain()) return next();
  await_session([this, next = std::move(next)] { confirm_lease(next); });
}

void Task::await_memory(uint64_t length, Next next) {
  next_ = std::move(next);
  wait_ = Wait::memory;
  item.bytes = length;
  item.flags |= TORTE_WANTS_MEMORY;
  call.wanting_memory++;
  supervisor_.notify(call);
}

void Task::stop_wanting_memory() {
  item.flags &= ~TORTE_WANTS_MEMORY;
  call.wanting_memory--;
}

void Task::await_other(Next cancel) {
  next_ = std::move(cancel);
  wait_ = Wait::other;
}

void Task::await_flush(Next flushed) {
  supervisor_.stand_aside(*this);
  retries_ = false;
  awaits_flush_ = true;
  setback_.reset();
  next_ = std::move(flushed);
  ask(pb::AwaitFlush{std::string(key()), item.version, true}, [this](pb::Result& result) {
    if (failed(result)) return;
    item.flags |= TORTE_FLUSHED;
    if (next_) next_();
    end();
  });
}

void Task::fail(Error error) {
  wait_ = Wait::nothing;
  undo();
  if (reason_) error = *reason_;
  if (awaits_flush_) {
    error.message = "version " + std::to_string(item.version) + " of " + quote_key(key()) +
                    " was committed but not flushed: " + error.message +
                    (reason_ ? ". It can be read, and will be flushed later" : "");
  }
  if (reason_ || !retries_ || !error.may_pass() || overdue_) return end(error);
  const double now_ms = link_.events.world.now_ms();
  if (failures_++ == 0) first_failure_ms_ = now_ms;
  overdue_ = failures_ >= kLeastAttempts && now_ms - first_failure_ms_ >= kPatienceMs;
  // What this attempt found out of its path may change the Master's answer, so one more is made.
  if (overdue_ && link_.paths.reports() == path_reports_) return end(error);
  setback_ = std::move(error);
  wait_ = Wait::pause;
  next_ = [this] { begin_attempt(); };
  const double pause_ms = std::min(kLongestRetryPauseMs, std::ldexp(2, std::min(failures_, 8u)));
  pause_.emplace(link_.events).after(failures_ == 1 ? 0 : pause_ms, [this] { resume(); });
}

void Task::end(const std::optional<Error>& error) {
  wait_ = Wait::nothing;
  if (pause_) pause_->cancel();
  if (error && access == Access::write) link_.plans.write_failed(key());
  record(error);
  supervisor_.ended(*this);
}

Error Task::transfer_error(const char* verb, const Result& result) const {
  const Fault* first = nullptr;
  for (const Fault& fault : result.faults) {
    if (fault.outcome.cause == Cause::device) return {TORTE_UNAVAILABLE, fault.outcome.message};
    if (!first && fault.outcome.cause != Cause::canceled) first = &fault;
  }
  if (!first) return transient(std::string("the lease ended during the ") + verb);
  const bool no_way = first->outcome.cause == Cause::no_transport;
  return transient(std::string("cannot ") + verb + " segment " + std::to_string(first->segment_id) +
                   " (" + first->outcome.message +
                   "): " + (no_way ? "allow more transports" : "see `torte status` and its log"));
}

void Task::answered(pb::Result& result) {
  if (result.partial) {
    if (result.failure) setback_ = error_of(*result.failure);
    return progress(result);
  }
  wait_ = Wait::nothing;
  std::exchange(on_answer_, nullptr)(result);
}

void Task::moved(Result& result) {
  wait_ = Wait::nothing;
  const bool fenced = std::ranges::any_of(
      result.faults, [](const Fault& fault) { return fault.outcome.cause == Cause::fenced; });
  if (fenced && link_.session.member_id() == moving_as_member_) link_.session.leave();
  std::exchange(on_moved_, nullptr)(result);
}

void Task::resume() {
  wait_ = Wait::nothing;
  std::exchange(next_, nullptr)();
}

}  // namespace torte::client
