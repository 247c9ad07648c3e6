// An I/O loop that Node's event loop runs, so that a lone small transfer wakes no other thread.
// While JavaScript keeps the event loop from it, a background thread moves its transfers along, and
// so no peer takes this process for stalled. The environment's thread owns it.
#pragma once

#include <napi.h>

#include "engine/shared_loop.h"

namespace torte::bindings {

class NodeLoop {
 public:
  // `on_ready` is to call `run_ready`. It may destroy this.
  NodeLoop(Napi::Env env, std::function<void()> on_ready);
  ~NodeLoop();

  Loop& loop() { return shared_.loop(); }
  void run(std::function<void()> task) { shared_.run_soon(std::move(task)); }
  void run_ready() { shared_.run_ready(); }
  // Whether it may have transfers. Without any, nothing wakes. Say so before `run`.
  void set_busy(bool busy) { busy_ = busy; }
  // Leaves it to the background thread for good, so that this one may wait for its transfers.
  void detach();

 private:
  const std::function<void()> on_ready_;
  std::atomic<bool> busy_ = false;
  SharedLoop shared_;
  std::thread thread_;
  // libuv frees it, some time after `detach`.
  void* poll_ = nullptr;
};

}  // namespace torte::bindings
