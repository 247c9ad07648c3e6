#include "client/core.h"

#include "client/operations/operations.h"

namespace torte::client {
namespace {

// How long shutting down lets unfinished calls wait for a Master that is out of reach.
constexpr double kShutDownPatienceMs = 3000;

Error closed_error() { return {TORTE_CANCELED, "the store was closed"}; }

}  // namespace

Core::Core(World& world, Settings settings) : link_(world, std::move(settings)) {
  link_.session.open();
}

void Core::start(Call& call) {
  std::optional<Error> refusal = add_tasks(call);
  if (scheduler_.unfinished() >= kMaxUnfinishedTasks) {
    refusal = {TORTE_UNAVAILABLE, std::to_string(kMaxUnfinishedTasks) +
                                      " tasks are unfinished: wait for some of them"};
  }
  if (shutting_down_) refusal = {TORTE_UNAVAILABLE, "the store is closed: connect again"};
  scheduler_.submit(call, refusal);
}

void Core::cancel(Call& call) {
  if (!call.ended) scheduler_.stop(call, {TORTE_CANCELED, "the task was canceled"});
}

void Core::give_memory(Call& call, std::span<void* const> memory) {
  if (call.ended || call.wanting_memory == 0) return;
  for (size_t at = 0; at < call.tasks.size(); at++) {
    if (memory[at]) call.tasks[at]->give_memory(memory[at]);
  }
  scheduler_.notify(call);
}

void Core::shut_down() {
  if (std::exchange(shutting_down_, true)) return;
  scheduler_.stop_all(closed_error(), [](const Call& call) {
    return call.request.operation == TORTE_AWAIT_FLUSH || call.request.operation == TORTE_JOIN;
  });
  watch_shut_down();
}

double Core::settle() {
  do {
    link_.events.run_timers();
    scheduler_.start_ready();
  } while (link_.events.next_deadline_ms() <= link_.events.world.now_ms());
  link_.session.flush();
  scheduler_.tell_owners();
  if (shutting_down_ && scheduler_.is_idle() && !std::exchange(left_, true)) {
    patience_.cancel();
    link_.spares.give_back();
    link_.paths.close();
    link_.session.close();
  }
  return link_.events.next_deadline_ms();
}

std::optional<Error> Core::add_tasks(Call& call) {
  const Context context{link_, scheduler_};
  const torte_operation operation = call.request.operation;
  if (operation == TORTE_EXISTS) {
    add_exists_tasks(call);
    return std::nullopt;
  }
  std::shared_ptr<Stream> stream;
  std::optional<Error> refusal;
  if (operation >= TORTE_STREAM_OPEN && operation != TORTE_STREAM_CLOSE) {
    const auto known = link_.streams.find(call.request.stream);
    stream = known != link_.streams.end() ? known->second : std::make_shared<Stream>(link_.events);
    if (operation == TORTE_STREAM_READ && stream->version == 0) {
      refusal = {TORTE_INVALID, "the stream is not open for reading"};
    } else if (known == link_.streams.end() && link_.streams.size() >= kMaxOpenStreams) {
      refusal = {TORTE_UNAVAILABLE,
                 std::to_string(kMaxOpenStreams) + " streams are open: close some"};
    } else {
      link_.streams[call.request.stream] = stream;
    }
  }
  const auto task_for = [&](torte_item& item) {
    switch (operation) {
      case TORTE_GET:
      case TORTE_FETCH:
      case TORTE_STREAM_OPEN:
      case TORTE_STREAM_READ:
        return get_task(context, call, item, stream);
      case TORTE_PUT:
      case TORTE_STREAM_WRITE:
      case TORTE_STREAM_COMMIT:
        return put_task(context, call, item, stream);
      case TORTE_TRANSFER:
        return transfer_task(context, call, item);
      case TORTE_LIST:
      case TORTE_STATUS:
        return unary_task(context, call, item);
      case TORTE_JOIN:
        return join_task(context, call, item);
      default:
        return question_task(context, call, item);
    }
  };
  call.tasks.reserve(call.items.size());
  for (torte_item& item : call.items) call.tasks.push_back(task_for(item));
  return refusal;
}

// Keys go together, but for those that this client is writing, which wait for their turn.
void Core::add_exists_tasks(Call& call) {
  std::vector<torte_item*> together;
  const auto add = [&](std::vector<torte_item*> items, Task::Access access) {
    call.tasks.push_back(exists_task({link_, scheduler_}, call, std::move(items), access));
  };
  for (torte_item& item : call.items) {
    if (scheduler_.is_being_written({item.key, item.key_bytes})) {
      add({&item}, Task::Access::read);
      continue;
    }
    together.push_back(&item);
    if (together.size() == kMaxKeysPerExists) add(std::exchange(together, {}), Task::Access::none);
  }
  if (!together.empty()) add(std::move(together), Task::Access::none);
}

void Core::watch_shut_down() {
  patience_.after(kShutDownPatienceMs, [this] {
    if (!connected()) scheduler_.stop_all(closed_error(), [](const Call&) { return true; });
    watch_shut_down();
  });
}

}  // namespace torte::client
