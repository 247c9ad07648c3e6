// What a client has to tell its user, though no call fails for it. Any thread may use it.
#pragma once

#include <deque>
#include <mutex>
#include <optional>
#include <string>

#include "client/limits.h"

namespace torte::client {

class Warnings {
 public:
  void add(std::string text) {
    std::lock_guard lock(mutex_);
    if (untaken_.size() == kMaxWarnings) untaken_.pop_front();
    untaken_.push_back(std::move(text));
  }

  // The oldest.
  std::optional<std::string> take() {
    std::lock_guard lock(mutex_);
    if (untaken_.empty()) return std::nullopt;
    std::string text = std::move(untaken_.front());
    untaken_.pop_front();
    return text;
  }

 private:
  std::mutex mutex_;
  std::deque<std::string> untaken_;
};

}  // namespace torte::client
