// Gives the tasks on a key their turns, in the order in which they came. Reads share a turn.
#pragma once

#include <list>
#include <unordered_map>

#include "client/tasks/task.h"

namespace torte::client {

class KeyOrder {
 public:
  explicit KeyOrder(std::function<void(Task&)> on_turn) : on_turn_(std::move(on_turn)) {}

  bool is_being_written(std::string_view key) const {
    const auto found = lines_.empty() ? lines_.end() : lines_.find(key);
    return found != lines_.end() && found->second.writes > 0;
  }

  void enter(Task& task) {
    auto found = lines_.find(task.key());
    if (found == lines_.end()) found = lines_.emplace(task.key(), Line{}).first;
    Line& line = found->second;
    line.writes += task.access == Task::Access::write;
    task.queued_on_key = true;
    if (line.waiting.empty() && may_go(line, task)) return go(line, task);
    places_[&task] = line.waiting.insert(line.waiting.end(), &task);
  }

  // Does nothing for a task that has left, or never entered.
  void leave(Task& task) {
    if (!std::exchange(task.queued_on_key, false)) return;
    const auto found = lines_.find(task.key());
    Line& line = found->second;
    line.writes -= task.access == Task::Access::write;
    if (std::exchange(task.has_turn, false)) {
      line.going--;
    } else {
      line.waiting.erase(places_.extract(&task).mapped());
    }
    while (!line.waiting.empty() && may_go(line, *line.waiting.front())) {
      Task& next = *line.waiting.front();
      line.waiting.pop_front();
      places_.erase(&next);
      go(line, next);
    }
    if (line.going == 0) lines_.erase(found);
  }

 private:
  struct Line {
    std::list<Task*> waiting;
    size_t going = 0;
    bool writer_is_going = false;
    // Waiting or going.
    size_t writes = 0;
  };

  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  static bool may_go(const Line& line, const Task& task) {
    return line.going == 0 || (!line.writer_is_going && task.access == Task::Access::read);
  }

  void go(Line& line, Task& task) {
    line.going++;
    line.writer_is_going = task.access == Task::Access::write;
    task.has_turn = true;
    on_turn_(task);
  }

  const std::function<void(Task&)> on_turn_;
  std::unordered_map<std::string, Line, Hash, std::equal_to<>> lines_;
  std::unordered_map<const Task*, std::list<Task*>::iterator> places_;
};

}  // namespace torte::client
