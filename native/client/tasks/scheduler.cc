#include "client/tasks/scheduler.h"

namespace torte::client {
namespace {

// What the Master's metrics count it as, or null if they do not.
const char* metered_as(torte_operation operation) {
  switch (operation) {
    case TORTE_PUT:
    case TORTE_STREAM_COMMIT:
      return "put";
    case TORTE_GET:
    case TORTE_FETCH:
    case TORTE_STREAM_READ:
      return "get";
    case TORTE_DELETE:
      return "del";
    case TORTE_EXISTS:
      return "exists";
    case TORTE_STAT:
      return "stat";
    case TORTE_REPLICATE:
      return "replicate";
    case TORTE_SYNC:
      return "sync";
    case TORTE_TRANSFER:
      return "transfer";
    case TORTE_LIST:
    case TORTE_STATUS:
      return "other";
    default:
      return nullptr;
  }
}

}  // namespace

Scheduler::Scheduler(Link& link) : link_(link) {
  link.on_session_change = [this] {
    for (Task* task : std::exchange(awaiting_session_, {})) task->session_changed();
  };
}

void Scheduler::submit(Call& call, const std::optional<Error>& refusal) {
  call.serial = ++last_serial_;
  call.started_ms = link_.events.world.now_ms();
  call.unfinished = call.tasks.size();
  unfinished_ += call.unfinished;
  calls_.emplace_hint(calls_.end(), call.serial, &call);
  if (call.tasks.empty()) return finish(call);
  if (refusal) return stop(call, *refusal);
  limit(call);
  if (call.request.operation == TORTE_SYNC) {
    after_writes_[call.serial] = &call;
    return pass_barriers();
  }
  if (call.tasks.front()->access == Task::Access::write) writing_.insert(call.serial);
  for (const auto& task : call.tasks) {
    task->access == Task::Access::none ? ready_.push_back(task.get()) : order_.enter(*task);
  }
}

void Scheduler::stop(Call& call, const Error& reason) {
  for (const auto& task : call.tasks) task->stop(reason);
}

void Scheduler::stop_all(const Error& reason, const std::function<bool(const Call&)>& which) {
  for (const auto& [serial, call] : std::map(calls_)) {
    if (which(*call)) stop(*call, reason);
  }
}

void Scheduler::start_ready() {
  while (!ready_.empty() && running_ < kMaxRunningTasks && running_bytes_ < kMaxRunningBytes) {
    Task& task = *ready_.front();
    ready_.pop_front();
    if (task.phase != Task::Phase::waiting) continue;
    task.phase = Task::Phase::running;
    // The pin goes before the commit, which then frees the old blocks at once.
    if (task.access == Task::Access::write) link_.plans.drop(task.key());
    task.counted = true;
    running_++;
    running_bytes_ += task.bytes;
    task.start();
  }
}

void Scheduler::tell_owners() {
  if (std::exchange(ready_has_ended_tasks_, false)) {
    std::erase_if(ready_, [](const Task* task) { return task->phase == Task::Phase::ended; });
  }
  for (Call* call : std::exchange(changed_, {})) {
    call->change_due = false;
    if (call->ended) call->tasks.clear();
    call->changed();
  }
}

void Scheduler::progressed(Call& call) {
  if (call.request.timeout_ms == 0) limit(call);
}

void Scheduler::notify(Call& call) {
  if (!std::exchange(call.change_due, true)) changed_.push_back(&call);
}

void Scheduler::stand_aside(Task& task) {
  if (std::exchange(task.counted, false)) {
    running_--;
    running_bytes_ -= task.bytes;
  }
  order_.leave(task);
}

void Scheduler::ended(Task& task) {
  ready_has_ended_tasks_ |= task.phase == Task::Phase::waiting;
  task.phase = Task::Phase::ended;
  stand_aside(task);
  unfinished_--;
  const bool last = --task.call.unfinished == 0;
  if (last || task.call.request.operation != TORTE_TRANSFER) meter(task);
  if (last) finish(task.call);
}

void Scheduler::await_session(Task& task, bool waits) {
  waits ? awaiting_session_.push_back(&task) : void(std::erase(awaiting_session_, &task));
}

void Scheduler::limit(Call& call) {
  const double given_ms = call.request.timeout_ms;
  if (given_ms == 0 && call.request.operation == TORTE_AWAIT_FLUSH) return;
  if (!call.deadline) call.deadline.emplace(link_.events);
  call.deadline->after(given_ms > 0 ? given_ms : link_.settings.timeout_ms, [this, &call] {
    const double own_ms = call.request.timeout_ms;
    for (const auto& task : call.tasks) {
      task->time_out(own_ms > 0 ? own_ms : link_.settings.timeout_ms);
    }
  });
}

void Scheduler::finish(Call& call) {
  call.ended = true;
  call.deadline.reset();
  calls_.erase(call.serial);
  after_writes_.erase(call.serial);
  if (writing_.erase(call.serial) > 0) pass_barriers();
  notify(call);
}

void Scheduler::pass_barriers() {
  while (!after_writes_.empty()) {
    const auto [serial, call] = *after_writes_.begin();
    if (!writing_.empty() && *writing_.begin() < serial) return;
    after_writes_.erase(serial);
    for (const auto& task : call->tasks) ready_.push_back(task.get());
  }
}

void Scheduler::meter(const Task& task) {
  const char* name = metered_as(task.call.request.operation);
  if (!name) return;
  const torte_item& item = task.item;
  const bool moves = name == std::string_view("get") || name == std::string_view("put");
  const bool missed = moves && item.code == TORTE_OK && item.version == 0;
  link_.session.meter.record(name, missed ? TORTE_NOT_FOUND : item.code,
                             link_.events.world.now_ms() - task.call.started_ms,
                             moves && item.code == TORTE_OK ? item.bytes : 0);
}

}  // namespace torte::client
