#include "bindings/addon.h"

#include <utility>

namespace torte::bindings {
namespace {

const char* code_of(const std::exception& exception) {
  if (const auto* refusal = dynamic_cast<const Refusal*>(&exception)) return refusal->code;
  if (dynamic_cast<const std::invalid_argument*>(&exception)) return "INVALID";
  if (dynamic_cast<const std::bad_alloc*>(&exception)) return "ENOMEM";
  const auto* system = dynamic_cast<const SystemError*>(&exception);
  switch (system ? system->error : 0) {
    case EACCES:
      return "EACCES";
    case EADDRINUSE:
      return "EADDRINUSE";
    case EADDRNOTAVAIL:
      return "EADDRNOTAVAIL";
    case EMFILE:
    case ENFILE:
      return "EMFILE";
    case ENAMETOOLONG:
      return "ENAMETOOLONG";
    case ENOENT:
      return "ENOENT";
    case ENOMEM:
    case ENOSPC:
      return "ENOMEM";
    default:
      return "EIO";
  }
}

class PoolWork final : public Napi::AsyncWorker {
 public:
  PoolWork(Napi::Env env, std::function<bool()> work)
      : AsyncWorker(env, "torte"), deferred(env), work_(std::move(work)) {}

  const Napi::Promise::Deferred deferred;

 private:
  void Execute() override {
    try {
      result_ = std::exchange(work_, nullptr)();
    } catch (const std::exception&) {
      failure_ = std::current_exception();
    }
  }

  void OnOK() override {
    try {
      if (failure_) std::rethrow_exception(failure_);
      deferred.Resolve(Napi::Boolean::New(Env(), result_));
    } catch (const Napi::Error&) {
      throw;
    } catch (const std::exception& exception) {
      deferred.Reject(error_of(Env(), exception));
    }
  }

  std::function<bool()> work_;
  bool result_ = false;
  std::exception_ptr failure_;
};

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new std::shared_ptr<Teardown>(std::make_shared<Teardown>(env)));
  export_engine(env, exports);
  export_files(env, exports);
  export_memory(env, exports);
  export_nvmeof(env, exports);
  export_rdma(env, exports);
  export_probes(env, exports);
  export_server(env, exports);
  return exports;
}

}  // namespace

napi_value error_of(napi_env env, const std::exception& exception) {
  napi_value code = nullptr, message = nullptr, error = nullptr;
  napi_create_string_utf8(env, code_of(exception), NAPI_AUTO_LENGTH, &code);
  napi_create_string_utf8(env, exception.what(), NAPI_AUTO_LENGTH, &message);
  napi_create_error(env, code, message, &error);
  return error;
}

std::shared_ptr<Teardown> Teardown::of(Napi::Env env) {
  return *env.GetInstanceData<std::shared_ptr<Teardown>>();
}

void Teardown::add(const void* owner, std::function<void()> stop) {
  stops_[owner] = std::move(stop);
  // Hooks run newest first, and this one must precede that of the owner's thread-safe function.
  napi_remove_env_cleanup_hook(env_, run, this);
  napi_add_env_cleanup_hook(env_, run, this);
}

void Teardown::run_if_ending() {
  if (stops_.empty()) return;
  // In a finalizer, a call that needs JavaScript fails only if JavaScript has stopped for good.
  napi_value value = nullptr;
  bool equal;
  napi_get_undefined(env_, &value);
  if (napi_strict_equals(env_, value, value, &equal) != napi_ok) run(this);
}

void Teardown::run(void* self) {
  for (auto& [owner, stop] : std::exchange(static_cast<Teardown*>(self)->stops_, {})) stop();
}

Napi::Promise run_in_pool(Napi::Env env, std::function<bool()> work) {
  auto* worker = new PoolWork(env, std::move(work));
  const Napi::Promise promise = worker->deferred.Promise();
  worker->Queue();
  return promise;
}

NODE_API_MODULE(torte, initialize)

}  // namespace torte::bindings
