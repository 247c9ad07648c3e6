// Lets any thread wake an object on a loop, even one that may be gone by then. Rings that come
// before it has woken count as one.
#pragma once

#include "engine/loop.h"

namespace torte {

class Doorbell {
 public:
  Doorbell(Loop& loop, std::function<void()> on_ring)
      : state_(std::make_shared<State>(&loop, std::move(on_ring))) {}
  Doorbell(const Doorbell&) = delete;
  // On the loop's thread, or after it has stopped.
  ~Doorbell() {
    std::lock_guard lock(state_->mutex);
    state_->loop = nullptr;
  }

  std::function<void()> ringer() const {
    return [state = state_] {
      std::lock_guard lock(state->mutex);
      if (!state->loop || state->rung.exchange(true)) return;
      state->loop->post([state] {
        state->rung.exchange(false);
        if (state->loop) state->on_ring();
      });
    };
  }

 private:
  struct State {
    State(Loop* home, std::function<void()> callback) : loop(home), on_ring(std::move(callback)) {}

    std::mutex mutex;
    Loop* loop;
    const std::function<void()> on_ring;
    std::atomic<bool> rung = false;
  };

  const std::shared_ptr<State> state_;
};

}  // namespace torte
