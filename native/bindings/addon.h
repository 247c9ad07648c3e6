// What the bindings share. The addon is loaded once for each JavaScript environment (the main
// thread, or a worker), and everything here belongs to that environment's thread.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "bindings/arguments.h"
#include "engine/medium.h"

namespace torte::bindings {

// Stops native threads when an environment ends, before it frees the memory that they use.
class Teardown {
 public:
  static std::shared_ptr<Teardown> of(Napi::Env env);

  void add(const void* owner, std::function<void()> stop);
  void remove(const void* owner) { stops_.erase(owner); }

  // Node runs cleanup hooks newest first, and gives one to each external buffer and thread-safe
  // function. Call this after making either.
  void move_first();

  explicit Teardown(napi_env env) : env_(env) {}

 private:
  static void run(void* self);

  const napi_env env_;
  std::map<const void*, std::function<void()>> stops_;
};

// Runs blocking work on Node's thread pool; the promise has its result, or its exception.
Napi::Promise run_in_pool(Napi::Env env, std::function<bool()> work);

std::shared_ptr<Medium> medium_of(Napi::Value value);

void export_engine(Napi::Env env, Napi::Object exports);
void export_memory(Napi::Env env, Napi::Object exports);
void export_server(Napi::Env env, Napi::Object exports);

}  // namespace torte::bindings
