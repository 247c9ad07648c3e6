#include "rdma/initiator/completion_context.h"

#include <fcntl.h>
#include <sys/epoll.h>

#include <algorithm>

namespace torte::rdma {
namespace {

constexpr int kCompletionQueueEntries = 4096;

// Spreads the workers' interrupts over the device's vectors.
int next_vector(const ibv_context* context) {
  static std::atomic<unsigned> turn = 0;
  return turn++ % std::max(context->num_comp_vectors, 1);
}

}  // namespace

CompletionContext::CompletionContext(Worker& worker, Device& device)
    : Watcher(worker.loop), worker_(worker), slots_(device) {
  ibv_context* context = device.context.get();
  room_ = std::min(kCompletionQueueEntries, device.limits.max_cqe);
  channel_.reset(verbs().create_comp_channel(context));
  if (channel_) {
    queue_.reset(verbs().create_cq(context, room_, nullptr, channel_.get(), next_vector(context)));
  }
  Fd events(queue_ ? fcntl(channel_->fd, F_DUPFD_CLOEXEC, 0) : -1);
  if (!events || fcntl(events.get(), F_SETFL, O_NONBLOCK) != 0 ||
      ibv_req_notify_cq(queue_.get(), 0) != 0) {
    const int error = errno;
    throw SystemError(error, "cannot make a completion queue on " + device.name,
                      "check the limits on locked memory and open files");
  }
  watch(std::move(events), EPOLLIN);
}

uint64_t CompletionContext::listen(OnCompletion on_completion) {
  listeners_[++last_listener_] = std::move(on_completion);
  return uint64_t{last_listener_} << 32;
}

void CompletionContext::forget(uint64_t listener, uint32_t reserved) {
  listeners_.erase(listener >> 32);
  room_after_drain_ += reserved;
  wake_by(Clock::now());
}

void CompletionContext::on_ready() {
  ibv_cq* queue;
  void* context;
  if (verbs().get_cq_event(channel_.get(), &queue, &context) == 0) {
    verbs().ack_cq_events(queue, 1);
    // Armed before it is drained, so that no completion falls between the two.
    ibv_req_notify_cq(queue, 0);
  } else if (errno != EAGAIN && errno != EINTR) {
    // The device is gone, and its channel would be ready for ever. Stall timers end the work.
    unwatch();
  }
  drain();
}

void CompletionContext::drain() {
  // Listeners post nothing, so this ends.
  ibv_wc completions[32];
  for (int count; (count = ibv_poll_cq(queue_.get(), std::size(completions), completions)) > 0;) {
    for (const ibv_wc& completion : std::span(completions, count)) {
      const auto found = listeners_.find(completion.wr_id >> 32);
      // A copy, since a listener may forget itself.
      if (found != listeners_.end())
        OnCompletion(found->second)(completion.wr_id, completion.status);
    }
  }
  room_ += std::exchange(room_after_drain_, 0);
  worker_.resume_waiting();
}

CompletionContext& Worker::completion_context(Device& device) {
  auto& completion_context = completion_contexts_[&device];
  if (!completion_context) completion_context = std::make_unique<CompletionContext>(*this, device);
  return *completion_context;
}

void Worker::resume_waiting() {
  for (auto& [owner, resume] : std::exchange(waiting_, {})) resume();
}

}  // namespace torte::rdma
