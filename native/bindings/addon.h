// Declarations shared by the Node-API bindings that make up torte.node. The addon is loaded once
// for each JavaScript environment (the main thread, or a worker), and everything here belongs to
// that environment's thread.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "bindings/arguments.h"
#include "engine/medium.h"
#include "nvmeof/target.h"
#include "rdma/rdma.h"

namespace torte::bindings {

// Stops native threads when an environment ends, before it frees the memory that they use.
class Teardown {
 public:
  static std::shared_ptr<Teardown> of(Napi::Env env);

  void add(const void* owner, std::function<void()> stop);
  void remove(const void* owner) { stops_.erase(owner); }

  // Node frees external buffers before it runs cleanup hooks, so their finalizers call this first.
  void run_if_ending();

  explicit Teardown(napi_env env) : env_(env) {}

 private:
  static void run(void* self);

  const napi_env env_;
  std::map<const void*, std::function<void()>> stops_;
};

// Runs blocking work on Node's thread pool; the promise has its result, or its exception.
Napi::Promise run_in_pool(Napi::Env env, std::function<bool()> work);

// The same, for work whose result `convert` turns into a value on the environment's thread.
template <typename Work, typename Convert>
Napi::Value run_in_pool(Napi::Env env, Work work, Convert convert) {
  const auto result = std::make_shared<decltype(work())>();
  const Napi::Promise done = run_in_pool(env, [work, result] {
    *result = work();
    return true;
  });
  const auto deliver = Napi::Function::New(env, [convert, result](const Napi::CallbackInfo& info) {
    return convert(info.Env(), *result);
  });
  return done.Get("then").As<Napi::Function>().Call(done, {deliver});
}

// These two give promises, of a pinned medium's keys and of a channel's pairs of NICs.
Napi::Value pin_for_rdma(Napi::Env env, std::shared_ptr<rdma::Target>, std::shared_ptr<Medium>);
Napi::Value pair_up_rdma(Napi::Env env, Channel* channel);

std::shared_ptr<Medium> medium_of(Napi::Value value);
NvmeofTarget nvmeof_target_of(Napi::Value value);

void export_engine(Napi::Env env, Napi::Object exports);
void export_files(Napi::Env env, Napi::Object exports);
void export_memory(Napi::Env env, Napi::Object exports);
void export_nvmeof(Napi::Env env, Napi::Object exports);
void export_rdma(Napi::Env env, Napi::Object exports);
void export_probes(Napi::Env env, Napi::Object exports);
void export_server(Napi::Env env, Napi::Object exports);

}  // namespace torte::bindings
