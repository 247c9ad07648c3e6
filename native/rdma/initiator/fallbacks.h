// The current reasons why RDMA has fallen back to a slower path, for the log and for status. Lanes
// can word one problem differently, and each new text is logged, so only the first text for a topic
// is stored. Any thread may call it.
#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

namespace torte::rdma {

class Fallbacks {
 public:
  void begin(const std::string& topic, const std::string& text) {
    std::lock_guard lock(mutex_);
    current_.try_emplace(topic, text);
    any_ = true;
  }

  void end(const std::string& topic) {
    if (!any_) return;
    std::lock_guard lock(mutex_);
    current_.erase(topic);
    any_ = !current_.empty();
  }

  std::vector<std::string> list() const {
    std::lock_guard lock(mutex_);
    std::set<std::string> distinct;
    for (const auto& [topic, text] : current_) distinct.insert(text);
    return {distinct.begin(), distinct.end()};
  }

 private:
  mutable std::mutex mutex_;
  std::map<std::string, std::string> current_;
  std::atomic<bool> any_ = false;
};

}  // namespace torte::rdma
