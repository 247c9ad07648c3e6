// The Node binding of the Engine. Its caller, packages/engine/engine.ts, keeps each transfer's
// buffers alive.
#include "bindings/addon.h"
#include "bindings/node_loop.h"
#include "engine/engine.h"

namespace torte::bindings {
namespace {

std::span<std::byte> span_of(Napi::Value value) {
  if (value.IsTypedArray() || !value.IsObject()) return bytes_of(value, "a buffer");
  const auto raw = value.As<Napi::Object>();
  const Napi::Value address = raw.Get("address");
  bool lossless = false;
  const uint64_t at = address.IsBigInt() ? address.As<Napi::BigInt>().Uint64Value(&lossless) : 0;
  if (!lossless || at == 0) {
    throw std::invalid_argument("a buffer must be a Uint8Array, or a bigint address and a length");
  }
  return {reinterpret_cast<std::byte*>(at), integer_of(raw.Get("length"), "a span's length")};
}

Napi::Value value_of(Napi::Env env, const Result& result) {
  const auto id = Napi::Number::New(env, result.id);
  if (result.clean()) return id;
  auto faults = Napi::Array::New(env);
  for (const Fault& fault : result.faults) {
    auto entry = Napi::Object::New(env);
    entry.Set("cause", name_of(fault.outcome.cause));
    entry.Set("message", fault.outcome.message);
    entry.Set("segmentId", fault.segment_id);
    entry.Set("targetOffset", static_cast<double>(fault.target_offset));
    entry.Set("connectionId", static_cast<double>(fault.outcome.connection_id));
    faults.Set(faults.Length(), entry);
  }
  auto object = Napi::Object::New(env);
  object.Set("id", id);
  object.Set("state", name_of(result.state));
  object.Set("faults", faults);
  return object;
}

Napi::Value values_of(Napi::Env env, const std::vector<Result>& results) {
  auto values = Napi::Array::New(env, results.size());
  for (uint32_t i = 0; i < results.size(); i++) values.Set(i, value_of(env, results[i]));
  return values;
}

// The binding that this thread is moving bytes for. It delivers the results, so they need no
// wake-up.
thread_local const void* working_for = nullptr;

// With no more transfers than this, the event loop has time to move up to a shard itself.
constexpr size_t kLightLoad = 2;
constexpr uint64_t kLightLoadBytes = 1 << 20;

EngineOptions engine_options_of(const Napi::CallbackInfo& info) {
  EngineOptions options;
  options.transports = strings_of(info[0], "transports");
  options.threads = integer_of(info[1], "threads", 1, kMaxThreads);
  options.stall = std::chrono::milliseconds(integer_of(info[2], "stallMs", 1, kMaxStallMs));
  options.congestion = string_of(info[3], "congestion");
  options.connections_per_peer = integer_of(info[4], "connectionsPerPeer", 1, kMaxThreads);
  options.rdma_devices = strings_of(info[6], "rdmaDevices");
  options.rdma_queue_pairs = integer_of(info[7], "rdmaQueuePairs", 0, kMaxQueuePairs);
  return options;
}

class EngineBinding final : public Napi::ObjectWrap<EngineBinding> {
 public:
  explicit EngineBinding(const Napi::CallbackInfo& info)
      : ObjectWrap(info), teardown_(Teardown::of(info.Env())) {
    guarded(info.Env(), [&] {
      EngineOptions options = engine_options_of(info);
      options.owners_loop = &loop_.emplace(info.Env(), [this] { run_ready(); }).loop();
      engine_ = std::make_shared<Engine>(options, [this] {
        if (working_for != this)
          napi_call_threadsafe_function(wake_, nullptr, napi_tsfn_nonblocking);
      });
    });
    // Weak, since a wake-up may still be queued when the engine closes.
    auto* context = new std::weak_ptr<Engine>(engine_);
    const auto free_context = [](napi_env, void* data, void*) {
      delete static_cast<std::weak_ptr<Engine>*>(data);
    };
    if (napi_create_threadsafe_function(info.Env(), info[5], nullptr,
                                        Napi::String::New(info.Env(), "torte"), 0, 1, context,
                                        free_context, context, deliver, &wake_) != napi_ok) {
      delete context;
      throw Napi::Error::New(info.Env());
    }
    napi_unref_threadsafe_function(info.Env(), wake_);
    on_results_ = Napi::Weak(info[5].As<Napi::Function>());
    async_.emplace(info.Env(), "torte");
    teardown_->add(this, [this] { stop(); });
  }

  ~EngineBinding() override { stop(); }

  void set_identity(const Napi::CallbackInfo& info) {
    engine().set_identity(
        {fixed_bytes_of<ClusterId>(info[0], "a cluster id"), integer_of(info[1], "a member id")});
  }

  void add_segment(const Napi::CallbackInfo& info) {
    engine().add_segment(
        {segment_id_of(info[0]), integer_of(info[1], "sizeBytes"),
         string_of(info[2], "dataAddress"), string_of(info[3], "shmSocket"),
         fixed_bytes_of<Digest>(info[4], "a credential"),
         info[5].IsUndefined() ? std::nullopt : std::optional(nvmeof_target_of(info[5])),
         info[6].ToBoolean()});
  }

  void remove_segment(const Napi::CallbackInfo& info) {
    if (engine_) engine_->remove_segment(segment_id_of(info[0]));
  }

  void stage(const Napi::CallbackInfo& info) {
    TransferSpec spec;
    spec.id = integer_of(info[0], "a transfer id");
    spec.opcode = info[1].ToBoolean() ? Opcode::write : Opcode::read;
    const Napi::Array buffers = array_of(info[5], "buffers");
    for (uint32_t i = 0, count = buffers.Length(); i < count; i++) {
      const Napi::Value buffer = buffers[i];
      spec.buffers.push_back(span_of(buffer));
      if (buffer.IsTypedArray()) continue;
      const Napi::Value device = buffer.As<Napi::Object>().Get("device");
      if (!device.IsUndefined()) spec.devices.push_back(integer_of(device, "device", 0, INT32_MAX));
    }
    spec.plan = bytes_of(info[2], "a plan");
    spec.start = integer_of(info[3], "start");
    spec.length = integer_of(info[4], "length");
    if (!info[6].IsUndefined()) spec.checksums = bytes_of(info[6], "checksums");
    engine().stage(spec);
  }

  void flush(const Napi::CallbackInfo& info) {
    if (!engine_) return;
    const bool light = integer_of(info[0], "the count of pending transfers") <= kLightLoad;
    working_for = this;
    if (light) {
      loop_->run([this] { engine_->flush(kLightLoadBytes); });
    } else {
      engine_->flush();
    }
    working_for = nullptr;
    const std::vector<Result> results = engine_->take_results();
    if (!results.empty()) on_results_.Call({values_of(Env(), results)});
  }

  void cancel(const Napi::CallbackInfo& info) { engine().cancel(integer_of(info[0], "an id")); }

  void keep_alive(const Napi::CallbackInfo& info) {
    if (!engine_) return;
    loop_->set_busy(info[0].ToBoolean());
    (info[0].ToBoolean() ? napi_ref_threadsafe_function : napi_unref_threadsafe_function)(Env(),
                                                                                          wake_);
  }

  Napi::Value bytes_by_transport(const Napi::CallbackInfo&) {
    if (engine_) moved_bytes_ = engine_->bytes_by_transport();
    auto object = Napi::Object::New(Env());
    for (const auto& [name, bytes] : moved_bytes_) object.Set(name, static_cast<double>(bytes));
    return object;
  }

  Napi::Value transport_of(const Napi::CallbackInfo& info) {
    const char* name = engine_ ? engine_->transport_of(segment_id_of(info[0])) : nullptr;
    return name ? Napi::String::New(Env(), name) : Env().Undefined();
  }

  Napi::Value fallbacks(const Napi::CallbackInfo&) {
    auto texts = Napi::Array::New(Env());
    if (!engine_) return texts;
    for (const std::string& text : engine_->fallbacks()) texts.Set(texts.Length(), text);
    return texts;
  }

  Napi::Value connect_rdma(const Napi::CallbackInfo& info) {
    return pair_up_rdma(Env(), engine().channel_of(segment_id_of(info[0]), "rdma"));
  }

  void close(const Napi::CallbackInfo&) { stop(); }

 private:
  static void deliver(napi_env env, napi_value callback, void* context, void*) {
    if (!env) return;
    std::vector<Result> results;
    if (const auto engine = static_cast<std::weak_ptr<Engine>*>(context)->lock()) {
      results = engine->take_results();
    }
    if (results.empty()) return;
    try {
      const napi_value argument = values_of(env, results);
      napi_call_function(env, Napi::Env(env).Undefined(), callback, 1, &argument, nullptr);
    } catch (const Napi::Error&) {
      // Making values fails only in a worker that is being terminated, where nobody is waiting.
    }
  }

  void run_ready() {
    working_for = this;
    loop_->run_ready();
    working_for = nullptr;
    const std::vector<Result> results = engine_->take_results();
    if (results.empty()) return;
    const Napi::Env env = Env();
    const Napi::HandleScope scope(env);
    try {
      on_results_.MakeCallback(Value(), {values_of(env, results)}, *async_);
    } catch (const Napi::Error&) {
      // As in deliver(). The callback itself throws nothing.
    }
  }

  Engine& engine() {
    if (!engine_) throw std::invalid_argument("the engine is closed");
    return *engine_;
  }

  void stop() {
    if (!engine_) return;
    moved_bytes_ = engine_->bytes_by_transport();
    loop_->detach();
    engine_.reset();
    loop_.reset();
    napi_release_threadsafe_function(wake_, napi_tsfn_abort);
    teardown_->remove(this);
  }

  const std::shared_ptr<Teardown> teardown_;
  napi_threadsafe_function wake_ = nullptr;
  // Weak, since wake_ holds the same function for as long as there is an engine.
  Napi::FunctionReference on_results_;
  std::optional<Napi::AsyncContext> async_;
  std::optional<NodeLoop> loop_;
  std::shared_ptr<Engine> engine_;
  std::map<std::string, uint64_t> moved_bytes_;
};

}  // namespace

void export_engine(Napi::Env env, Napi::Object exports) {
  using Self = EngineBinding;
  exports.Set("Engine", Self::DefineClass(env, "Engine",
                                          {
                                              method<&Self::set_identity>("setIdentity"),
                                              method<&Self::add_segment>("addSegment"),
                                              method<&Self::remove_segment>("removeSegment"),
                                              method<&Self::stage>("stage"),
                                              method<&Self::flush>("flush"),
                                              method<&Self::cancel>("cancel"),
                                              method<&Self::keep_alive>("keepAlive"),
                                              method<&Self::bytes_by_transport>("bytesByTransport"),
                                              method<&Self::transport_of>("transportOf"),
                                              method<&Self::fallbacks>("fallbacks"),
                                              method<&Self::connect_rdma>("connectRdma"),
                                              method<&Self::close>("close"),
                                          }));
}

}  // namespace torte::bindings
