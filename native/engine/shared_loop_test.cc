#include "engine/shared_loop.h"

#include <gtest/gtest.h>

#include <future>

namespace torte {
namespace {

using namespace std::chrono_literals;

class SharedLoopTest : public ::testing::Test {
 protected:
  ~SharedLoopTest() override {
    shared_.run_soon([this] { shared_.stop(); });
    background_.join();
  }

  // Only on the loop.
  Time due_ = Time::max();
  std::promise<std::thread::id> rang_;
  SharedLoop shared_{[this] {
    if (due_ > Clock::now()) return due_;
    rang_.set_value(std::this_thread::get_id());
    return due_ = Time::max();
  }};
  std::thread background_{[this] { shared_.run_in_background(); }};
};

TEST_F(SharedLoopTest, ALoneWaiterRunsWhatOthersPost) {
  std::optional<std::thread::id> ran_on;
  std::thread other;
  const auto start = [&] {
    other = std::thread([&] { shared_.run_soon([&] { ran_on = std::this_thread::get_id(); }); });
  };
  EXPECT_TRUE(shared_.run_until(
      start, [&] { return ran_on.has_value(); }, Time::max()));
  other.join();
  EXPECT_EQ(ran_on, std::this_thread::get_id());
}

TEST_F(SharedLoopTest, TheBackgroundKeepsADeadlineThatACallerLeft) {
  shared_.run_soon([&] { due_ = Clock::now() + 200ms; });
  EXPECT_EQ(rang_.get_future().wait_for(30s), std::future_status::ready);
}

TEST_F(SharedLoopTest, RunsEachThreadsTasksOnceAndInOrder) {
  constexpr int kThreads = 4;
  constexpr int kTasks = 2000;
  std::vector<int> next(kThreads);
  int left = kThreads * kTasks;
  std::promise<void> all_ran;
  std::vector<std::thread> callers;
  for (int caller = 0; caller < kThreads; caller++) {
    callers.emplace_back([&, caller] {
      for (int task = 0; task < kTasks; task++) {
        const auto count = [&, caller, task] {
          EXPECT_EQ(next[caller]++, task);
          if (--left == 0) all_ran.set_value();
        };
        shared_.run_until(
            count, [] { return true; }, task % 2 ? Time::max() : Time());
      }
    });
  }
  for (std::thread& caller : callers) caller.join();
  EXPECT_EQ(all_ran.get_future().wait_for(30s), std::future_status::ready);
}

}  // namespace
}  // namespace torte
