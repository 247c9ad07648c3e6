// Runs the tasks of calls: in order on each key, and no more at once than the limits allow.
#pragma once

#include <deque>

#include "client/tasks/key_order.h"

namespace torte::client {

class Scheduler final : public Supervisor {
 public:
  explicit Scheduler(Link& link);

  bool is_being_written(std::string_view key) const { return order_.is_being_written(key); }
  bool is_idle() const { return calls_.empty() && changed_.empty(); }
  size_t unfinished() const { return unfinished_; }

  // The call has its tasks. With a `refusal`, they all end at once.
  void submit(Call& call, const std::optional<Error>& refusal);
  void stop(Call& call, const Error& reason);
  void stop_all(const Error& reason, const std::function<bool(const Call&)>& which);

  void start_ready();
  // Tells the owners of calls that have changed. A call that has ended is never touched again.
  void tell_owners();

  size_t running() const override { return running_; }
  void progressed(Call& call) override;
  void notify(Call& call) override;
  void stand_aside(Task& task) override;
  void ended(Task& task) override;
  void await_session(Task& task, bool waits) override;

 private:
  void limit(Call& call);
  void finish(Call& call);
  void pass_barriers();
  void meter(const Task& task);

  Link& link_;
  KeyOrder order_{[this](Task& task) { ready_.push_back(&task); }};
  std::deque<Task*> ready_;
  // These three are by the call's serial number.
  std::map<uint64_t, Call*> calls_;
  std::set<uint64_t> writing_;
  // Syncs, which start once every write that came before them has ended.
  std::map<uint64_t, Call*> after_writes_;
  std::vector<Task*> awaiting_session_;
  std::vector<Call*> changed_;
  uint64_t last_serial_ = 0;
  size_t unfinished_ = 0;
  size_t running_ = 0;
  uint64_t running_bytes_ = 0;
  bool ready_has_ended_tasks_ = false;
};

}  // namespace torte::client
