// Waits for a lease: through an election or a Master's start, but not through the absence of any
// Master.
#include "client/operations/operations.h"

namespace torte::client {
namespace {

// If nothing at all answers for this long, there is no Master to wait for.
constexpr double kUnreachableMs = 2000;

class JoinTask final : public Task {
 public:
  JoinTask(Context context, Call& owner, torte_item& own_item)
      : Task(context, owner, own_item, Access::none) {
    retries_ = false;
    answered_ms_ = link_.events.world.now_ms();
  }

 private:
  void attempt() override {
    const Session& session = link_.session;
    if (session.lease_is_certain()) return end();
    const auto& cause = session.interruption();
    if (cause && !cause->may_pass()) return fail(*cause);
    const double now_ms = link_.events.world.now_ms();
    if (!cause || cause->kind != Error::Kind::unreachable) {
      answered_ms_ = now_ms;
      refusals_ = 0;
    } else if (++refusals_ > 2 * link_.settings.addresses.size() &&
               now_ms - answered_ms_ > kUnreachableMs) {
      return fail(*cause);
    }
    await_session([this] { attempt(); });
  }

  void record(const std::optional<Error>& error) override {
    if (!error || (error->code != TORTE_TIMEOUT && !error->may_pass()))
      return describe(item, error);
    std::string addresses;
    for (const auto& each : link_.settings.addresses) {
      addresses += (addresses.empty() ? "" : ", ") + each;
    }
    describe(item, Error{TORTE_UNAVAILABLE,
                         "cannot reach a Master at " + addresses + ": " + error->message +
                             ". Start one with `torte up`, or name yours with master= or " +
                             "TORTE_MASTER"});
  }

  double answered_ms_ = 0;
  size_t refusals_ = 0;
};

}  // namespace

std::unique_ptr<Task> join_task(Context context, Call& call, torte_item& item) {
  return std::make_unique<JoinTask>(context, call, item);
}

}  // namespace torte::client
