#include "engine/loop.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>

namespace torte {

thread_local Loop* Loop::current_ = nullptr;

Loop::Loop() : epoll_(epoll_create1(EPOLL_CLOEXEC)), wake_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  // Edge-triggered, so that the counter never has to be read.
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.ptr = nullptr}};
  if (!epoll_ || !wake_ || epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, wake_.get(), &event) != 0) {
    throw SystemError(errno, "cannot start an I/O thread", "check the limit on open files");
  }
}

Loop::Loop(const char* name) : Loop() {
  thread_ = std::thread([this, name] {
    become_background_thread(name);
    while (!stopping_) {
      poll(next_deadline());
      run_tasks();
      run_deadlines();
    }
  });
}

void Loop::post(std::function<void()> task) {
  std::unique_lock lock(mutex_);
  tasks_.push_back(std::move(task));
  if (tasks_.size() > 1 || current_ == this) return;
  lock.unlock();
  eventfd_write(wake_.get(), 1);
}

int Loop::poll(Time until) {
  int timeout_ms = -1;
  if (until != Time::max()) {
    const auto wait = std::chrono::ceil<std::chrono::milliseconds>(until - Clock::now());
    timeout_ms = static_cast<int>(std::clamp<int64_t>(wait.count(), 0, INT32_MAX));
  }
  epoll_event events[64];
  const int count = epoll_wait(epoll_.get(), events, std::size(events), timeout_ms);
  for (int i = 0; i < count; i++) {
    if (auto* watcher = static_cast<Watcher*>(events[i].data.ptr)) watcher->on_ready();
  }
  return count;
}

bool Loop::run_tasks() {
  std::vector<std::function<void()>> tasks;
  {
    std::lock_guard lock(mutex_);
    tasks.swap(tasks_);
  }
  for (auto& task : tasks) task();
  return !tasks.empty();
}

void Loop::run_deadlines() {
  const Time now = Clock::now();
  while (!deadlines_.empty() && deadlines_.begin()->first <= now) {
    Watcher* watcher = deadlines_.begin()->second;
    deadlines_.erase(deadlines_.begin());
    watcher->deadline_.reset();
    watcher->on_deadline();
  }
}

void Loop::stop() {
  if (!thread_.joinable()) return;
  post([this] { stopping_ = true; });
  thread_.join();
}

LoopGroup::LoopGroup(unsigned count, const char* name) {
  for (unsigned i = 0; i < count; i++) loops_.push_back(std::make_unique<Loop>(name));
}

void LoopGroup::stop() {
  for (auto& loop : loops_) loop->stop();
  for (bool ran = true; ran;) {
    ran = false;
    for (auto& loop : loops_) ran |= loop->run_tasks();
  }
}

Watcher::~Watcher() {
  unwatch();
  if (deadline_) loop_.deadlines_.erase({*deadline_, this});
}

void Watcher::watch(Fd fd, uint32_t events) {
  unwatch();
  fd_ = std::move(fd);
  events_ = events;
  // If the kernel has no room for the watch, no event comes and the owner's deadline ends it.
  epoll_event event{.events = events, .data = {.ptr = this}};
  epoll_ctl(loop_.epoll_.get(), EPOLL_CTL_ADD, fd_.get(), &event);
}

void Watcher::want(uint32_t events) {
  if (!fd_ || events == events_) return;
  events_ = events;
  epoll_event event{.events = events, .data = {.ptr = this}};
  epoll_ctl(loop_.epoll_.get(), EPOLL_CTL_MOD, fd_.get(), &event);
}

Fd Watcher::unwatch() {
  // Closing is not enough: a child between fork and exec would keep the watch alive.
  if (fd_) epoll_ctl(loop_.epoll_.get(), EPOLL_CTL_DEL, fd_.get(), nullptr);
  return std::move(fd_);
}

void Watcher::wake_by(Time deadline) {
  if (deadline_ && *deadline_ <= deadline) return;
  if (deadline_) loop_.deadlines_.erase({*deadline_, this});
  deadline_ = deadline;
  loop_.deadlines_.emplace(deadline, this);
}

}  // namespace torte
