// The calls of torte_client.h that start a call, wait for it and tell an event loop of it.
#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include <cmath>

#include "c_abi/client_handles.h"
#include "c_abi/failure.h"
#include "client/operations/operations.h"

namespace torte::c_abi {
namespace {

// With the progress: some thread sleeps on it.
constexpr uint32_t kHasSleepers = 4;
constexpr double kLongestWaitMs = 1e12;
// How soon a sleeper looks whether the loop has been left to it, as it is once the client has
// closed.
constexpr std::chrono::milliseconds kLongestSleep{100};

torte_progress progress_of(const torte_call& call) {
  return static_cast<torte_progress>(*call.progress & ~kHasSleepers);
}

// False if a signal came.
bool sleep_on(std::atomic<uint32_t>& progress, Time until) {
  if ((progress.fetch_or(kHasSleepers) & ~kHasSleepers) != TORTE_RUNNING) return true;
  const auto wait = std::clamp<std::chrono::nanoseconds>(until - Clock::now(), {}, kLongestSleep);
  const timespec timeout{0, wait.count()};
  return syscall(SYS_futex, &progress, FUTEX_WAIT_PRIVATE, kHasSleepers, &timeout) == 0 ||
         errno != EINTR;
}

std::function<void()> starter_of(torte_call* call) {
  if (call->started.exchange(true)) return nullptr;
  return [call] { call->client->core().start(*call); };
}

}  // namespace

extern "C" {

torte_call* torte_prepare(torte_client* client, const torte_request* request, torte_item* items,
                          uint32_t item_count, torte_error* error) {
  return guarded<torte_call*>(error, nullptr, [&] {
    insist(client && request && (items || item_count == 0),
           "a client, a request or the items are null");
    const std::span all(items, item_count);
    if (const auto problem = client::check_call(*request, all))
      insist(false, problem->message.c_str());
    for (torte_item& item : all) {
      const uint64_t version = request->operation == TORTE_AWAIT_FLUSH ? item.version : 0;
      item = {item.key, item.key_bytes, item.buffers, item.buffer_count, item.target};
      item.version = version;
    }
    return new torte_call(client->client, *request, all);
  });
}

torte_progress torte_wait_call(torte_call* call, double timeout_ms) {
  if (!call) return TORTE_DONE;
  if (std::isnan(timeout_ms)) timeout_ms = 0;
  const std::chrono::duration<double, std::milli> timeout(std::min(timeout_ms, kLongestWaitMs));
  const Time until = timeout_ms < 0    ? Time::max()
                     : timeout_ms == 0 ? Time()
                                       : Clock::now() + std::chrono::ceil<Time::duration>(timeout);
  const auto changed = [call] { return progress_of(*call) != TORTE_RUNNING; };
  std::function<void()> start = starter_of(call);
  while (start || (!changed() && Clock::now() < until)) {
    if (call->client->loop().run_until(std::exchange(start, nullptr), changed, until)) break;
    if (timeout_ms == 0 || !sleep_on(*call->progress, until)) break;
  }
  return progress_of(*call);
}

torte_call* torte_run(torte_client* client, const torte_request* request, torte_item* items,
                      uint32_t item_count, torte_error* error) {
  torte_request own = request ? *request : torte_request{};
  own.flags &= ~TORTE_CALLER_ALLOCATES;
  torte_call* call = torte_prepare(client, request ? &own : nullptr, items, item_count, error);
  while (call && torte_wait_call(call, -1) != TORTE_DONE) continue;
  return call;
}

void torte_start(torte_call* call, torte_queue* queue, uint64_t tag) {
  const std::function<void()> start = call ? starter_of(call) : nullptr;
  if (!start) return;
  if (queue) call->watchers.emplace_back(queue->tags, tag);
  call->client->loop().run_soon(start);
}

void torte_watch(torte_call* call, torte_queue* queue, uint64_t tag) {
  if (!call || !queue || progress_of(*call) == TORTE_DONE) return;
  call->client->run_now([&] { call->watchers.emplace_back(queue->tags, tag); });
}

void torte_cancel_call(torte_call* call) {
  if (!call || progress_of(*call) == TORTE_DONE) return;
  const std::function<void()> start = starter_of(call);
  call->client->run_now([&] {
    if (start) start();
    call->client->core().cancel(*call);
  });
}

void torte_query(torte_call* call, torte_item* items) {
  if (!call || !items) return;
  const auto copy = [&] { std::ranges::copy(call->items, items); };
  progress_of(*call) == TORTE_DONE ? void(copy()) : call->client->run_now(copy);
}

void torte_give_memory(torte_call* call, void* const* memory) {
  if (!call || !memory) return;
  call->client->run_now([&] {
    if (call->ended) return;
    *call->progress &= kHasSleepers;
    call->client->core().give_memory(*call, {memory, call->items.size()});
  });
}

void torte_call_free(torte_call* call) {
  if (call && call->started && progress_of(*call) != TORTE_DONE) {
    torte_cancel_call(call);
    while (torte_wait_call(call, -1) != TORTE_DONE) continue;
  }
  delete call;
}

torte_queue* torte_queue_open(torte_error* error) {
  return guarded<torte_queue*>(error, nullptr, [] {
    const auto tags = std::make_shared<torte_queue::Tags>();
    tags->ready = Fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (!tags->ready)
      throw SystemError(errno, "cannot make a queue", "check the limit on open files");
    return new torte_queue{tags};
  });
}

int torte_queue_fd(const torte_queue* queue) { return queue ? queue->tags->ready.get() : -1; }

uint32_t torte_queue_take(torte_queue* queue, uint64_t* tags, uint32_t most) {
  if (!queue || !tags) return 0;
  auto& [ready, mutex, waiting] = *queue->tags;
  std::lock_guard lock(mutex);
  const auto count = static_cast<uint32_t>(std::min<size_t>(most, waiting.size()));
  std::copy_n(waiting.begin(), count, tags);
  waiting.erase(waiting.begin(), waiting.begin() + count);
  eventfd_t rings;
  if (count > 0 && waiting.empty()) eventfd_read(ready.get(), &rings);
  return count;
}

void torte_queue_free(torte_queue* queue) { delete queue; }

}  // extern "C"

}  // namespace torte::c_abi

void torte_call::changed() {
  const uint32_t now = ended ? TORTE_DONE : wanting_memory > 0 ? TORTE_NEEDS_MEMORY : TORTE_RUNNING;
  // Its owner may free it as soon as the progress has changed.
  const auto [word, to_tell] = std::tuple(progress, watchers);
  if (word->exchange(now) & torte::c_abi::kHasSleepers) {
    syscall(SYS_futex, word.get(), FUTEX_WAKE_PRIVATE, INT32_MAX);
  }
  if (now == TORTE_RUNNING) return;
  for (const auto& [tags, tag] : to_tell) {
    std::lock_guard lock(tags->mutex);
    tags->waiting.push_back(tag);
    if (tags->waiting.size() == 1) eventfd_write(tags->ready.get(), 1);
  }
}
