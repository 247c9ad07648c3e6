// One operation on one item. It waits for one thing at a time, and says what to do next. Whatever
// goes wrong comes to `fail`, which tries again while the cause may pass.
#pragma once

#include "client/link.h"
#include "client/tasks/call.h"

namespace torte::client {

class Task;

// The part of the scheduler that tasks use.
class Supervisor {
 public:
  virtual size_t running() const = 0;
  virtual void progressed(Call& call) = 0;
  virtual void notify(Call& call) = 0;
  // It has taken effect and only waits from here on, so no other task need wait for it.
  virtual void stand_aside(Task& task) = 0;
  virtual void ended(Task& task) = 0;
  // Wakes the task at the session's next change.
  virtual void await_session(Task& task, bool waits) = 0;

 protected:
  ~Supervisor() = default;
};

struct Context {
  Link& link;
  Supervisor& supervisor;
};

class Task : Asker, Mover {
 public:
  enum class Phase { waiting, running, ended };
  // How it takes its turn on the item's key.
  enum class Access { none, read, write };

  Task(Context context, Call& owner, torte_item& own_item, Access own_access)
      : call(owner),
        item(own_item),
        access(own_access),
        link_(context.link),
        supervisor_(context.supervisor) {}
  virtual ~Task() = default;

  std::string_view key() const { return {item.key, item.key_bytes}; }

  virtual void start();
  // A task that is moving bytes ends only once the engine has let go of them.
  void stop(const Error& reason);
  void time_out(double timeout_ms);
  void session_changed();
  void give_memory(void* memory);

  Call& call;
  torte_item& item;
  const Access access;
  // What it will move, as far as is known.
  uint64_t bytes = 0;

  // The scheduler's.
  Phase phase = Phase::waiting;
  bool counted = false;
  bool has_turn = false;
  bool queued_on_key = false;

 protected:
  using Next = std::function<void()>;
  using OnAnswer = std::function<void(pb::Result&)>;
  using OnMoved = std::function<void(const Result&)>;

  // Begins again from nothing.
  virtual void attempt() = 0;
  // Gives up what the attempt holds.
  virtual void undo() {}
  virtual void progress(const pb::Result&) {}
  // Writes how it ended into its items.
  virtual void record(const std::optional<Error>& error);

  // `next` is given the last result, even a failed one.
  void ask(const pb::Message auto& request, OnAnswer next) {
    if (reason_) return fail(*reason_);
    on_answer_ = std::move(next);
    wait_ = Wait::answer;
    waiting_for_ = link_.session.request(request, this);
  }
  // If the result is a failure, it fails the attempt and gives true.
  bool failed(const pb::Result& result);
  void move(TransferSpec& transfer, Route route, OnMoved next);
  void await_session(Next next);
  // Goes on once the lease is certain, since only then does `Session::holds` prove anything.
  void confirm_lease(Next next);
  // Goes on when the caller has put `length` bytes at the item's `data`.
  void await_memory(uint64_t length, Next next);
  // For what the task waits for by itself. `cancel` is called if it is stopped.
  void await_other(Next cancel);
  // Waits for the backing store, and ends. It never repeats the change.
  void await_flush(Next flushed = nullptr);

  void fail(Error error);
  void end(const std::optional<Error>& error = std::nullopt);
  void describe(torte_item& target, const std::optional<Error>& error);

  // Why a transfer did not complete.
  Error transfer_error(const char* verb, const Result& result) const;
  const std::optional<Error>& reason() const { return reason_; }

  Link& link_;
  Supervisor& supervisor_;
  bool retries_ = true;

 private:
  enum class Wait { nothing, answer, transfer, pause, session, memory, other };

  void answered(pb::Result& result) override;
  void moved(Result& result) override;
  void begin_attempt();
  void resume();
  void stop_wanting_memory();

  Wait wait_ = Wait::nothing;
  uint64_t waiting_for_ = 0;
  uint64_t moving_as_member_ = 0;
  OnAnswer on_answer_;
  OnMoved on_moved_;
  Next next_;
  std::optional<Timer> pause_;
  std::optional<Error> reason_;
  // The last failure that it tried to get past, for a timeout's message.
  std::optional<Error> setback_;
  uint32_t failures_ = 0;
  double first_failure_ms_ = 0;
  // The path monitor's count when this attempt began.
  uint64_t path_reports_ = 0;
  bool overdue_ = false;
  bool awaits_flush_ = false;
};

}  // namespace torte::client
