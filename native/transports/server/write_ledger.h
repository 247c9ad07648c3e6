// Tracks the disk writes that are still in flight. They outlive their connections, so a fence waits
// for them here. Any thread may call it.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "engine/medium.h"
#include "transports/wire.h"

namespace torte {

class WriteLedger : public std::enable_shared_from_this<WriteLedger> {
 public:
  using Matches = std::function<bool(const wire::Hello& writer, const Medium* medium)>;

  // The write is listed until the result is released.
  std::shared_ptr<void> enter(const wire::Hello& writer, const Medium* medium) {
    std::lock_guard lock(mutex_);
    const auto entry = writes_.insert(writes_.end(), {writer, medium, {}});
    return {&*entry, [ledger = shared_from_this(), entry](void*) {
              std::list<Write> ended;
              std::lock_guard held(ledger->mutex_);
              ended.splice(ended.end(), ledger->writes_, entry);
            }};
  }

  // Keeps `waiter` alive until the matching writes that are listed now have ended.
  void hold(const Matches& matches, const std::shared_ptr<void>& waiter) {
    std::lock_guard lock(mutex_);
    for (Write& write : writes_) {
      if (matches(write.writer, write.medium)) write.waiters.push_back(waiter);
    }
  }

 private:
  struct Write {
    wire::Hello writer;
    const Medium* medium;
    std::vector<std::shared_ptr<void>> waiters;
  };

  std::mutex mutex_;
  std::list<Write> writes_;
};

}  // namespace torte
