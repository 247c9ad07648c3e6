// Runs prepare_memory on an application's memory without making the application wait. One thread
// serves the process, oldest memory first, and exists only while there is work. The memory may be
// in use throughout.
#pragma once

#include <cstddef>
#include <span>

namespace torte {

// Any thread may make or destroy one. A forked child must not destroy its parent's.
class Preparation {
 public:
  explicit Preparation(std::span<std::byte> memory);
  Preparation(const Preparation&) = delete;
  // Drops what is left, and waits for the few MiB under way. The memory may then be unmapped.
  ~Preparation();

 private:
  class Worker;

  // Null if the memory was small enough to prepare at once.
  Worker* worker_ = nullptr;
  // The worker's mutex guards it.
  std::span<std::byte> rest_;
};

}  // namespace torte
