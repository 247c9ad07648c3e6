// Runs one blocking call for an event loop on a detached thread. After a failure it backs off, for
// twice as long each time. Belongs to the loop's thread.
#pragma once

#include <future>

#include "engine/loop.h"
#include "engine/outcome.h"

namespace torte {

template <typename Value>
class BackgroundCall {
 public:
  bool running() const { return result_.valid(); }

  // Why requests should not wait for it now, if they should not.
  std::optional<Outcome> refusal() const {
    return Clock::now() < rests_until_ ? std::optional(refusal_) : std::nullopt;
  }

  void start(std::function<Value()> work, std::function<void()> on_done) {
    std::packaged_task<Value()> task(std::move(work));
    auto result = task.get_future();
    try {
      std::thread([task = std::move(task), on_done = std::move(on_done)]() mutable {
        become_background_thread("torte-nvmeof");
        task();
        task = {};
        on_done();
      }).detach();
      result_ = std::move(result);
    } catch (const std::system_error& error) {
      fail(decline(Cause::no_transport, error.what()));
    }
  }

  // The result, once. Work that threw has none, and counts as a failure.
  std::optional<Value> take() {
    if (!running() || result_.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
      return {};
    }
    try {
      return result_.get();
    } catch (const std::exception& error) {
      fail(decline(Cause::no_transport, error.what()));
      return {};
    }
  }

  void fail(Outcome outcome) {
    refusal_ = std::move(outcome);
    rests_until_ = Clock::now() + rest_;
    rest_ = std::min(rest_ * 2, kLongestRest);
  }
  void succeed() {
    rests_until_ = {};
    rest_ = kShortestRest;
  }

 private:
  static constexpr std::chrono::seconds kShortestRest{1};
  static constexpr std::chrono::seconds kLongestRest{60};

  std::future<Value> result_;
  Outcome refusal_;
  Time rests_until_{};
  std::chrono::seconds rest_ = kShortestRest;
};

}  // namespace torte
