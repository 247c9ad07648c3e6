#include "engine/copy_pool.h"

#include "engine/loop.h"
#include "engine/medium.h"

namespace torte {
namespace {

// Small requests are taken several at a time, or the threads would mostly contend for the queue.
constexpr size_t kTakeBytes = 128 << 10;

void run_copy(DirectMemory& memory, Request& request) {
  if (request.abandoned()) return request.drop();
  request.finish(memory.copy(request));
}

}  // namespace

Outcome DirectMemory::copy_within(std::span<std::byte> segment, Request& request) {
  if (!within(request.target_offset(), request.length(), segment.size())) {
    return {Cause::out_of_range, "the request reaches past the end of the segment"};
  }
  const auto target = segment.subspan(request.target_offset(), request.length());
  if (request.is_write()) {
    request.emit(target.data());
  } else {
    request.absorb(target);
  }
  return {};
}

CopyPool::CopyPool(unsigned threads) {
  try {
    for (unsigned i = 0; i < threads; i++) threads_.emplace_back([this] { work(); });
  } catch (...) {
    stop();
    throw;
  }
}

void CopyPool::submit(const std::shared_ptr<DirectMemory>& memory,
                      std::span<Request* const> requests, RunOn run_on) {
  if (run_on == RunOn::caller) {
    for (Request* request : requests) run_copy(*memory, *request);
    return;
  }
  {
    std::lock_guard lock(mutex_);
    for (Request* request : requests) queue_.push_back({memory, request});
  }
  if (requests.size() > 1) {
    wake_.notify_all();
  } else {
    wake_.notify_one();
  }
}

void CopyPool::sweep() {
  std::lock_guard lock(mutex_);
  sweep_due_ = !queue_.empty();
}

void CopyPool::stop() {
  {
    std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_all();
  for (auto& thread : std::exchange(threads_, {})) thread.join();
}

void CopyPool::work() {
  become_background_thread("torte-copy");
  for (std::vector<Job> jobs;; jobs.clear()) {
    {
      std::unique_lock lock(mutex_);
      wake_.wait(lock, [&] { return stopping_ || !queue_.empty(); });
      if (queue_.empty()) return;
      if (std::exchange(sweep_due_, false)) take_abandoned(jobs);
      take_next(jobs);
    }
    for (const Job& job : jobs) run_copy(*job.memory, *job.request);
  }
}

void CopyPool::take_abandoned(std::vector<Job>& jobs) {
  std::erase_if(queue_, [&](const Job& job) {
    const bool abandoned = job.request->abandoned();
    if (abandoned) jobs.push_back(job);
    return abandoned;
  });
}

void CopyPool::take_next(std::vector<Job>& jobs) {
  for (size_t bytes = 0; bytes < kTakeBytes && !queue_.empty(); queue_.pop_front()) {
    bytes += queue_.front().request->length();
    jobs.push_back(std::move(queue_.front()));
  }
}

}  // namespace torte
