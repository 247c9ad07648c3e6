// The Node binding of RDMA devices, memory keys and NIC pairs, for packages/engine/rdma.ts.
#include "bindings/addon.h"
#include "rdma/survey.h"

namespace torte::bindings {
namespace {

Napi::Object port_value(Napi::Env env, const rdma::PortFacts& facts) {
  auto limits = Napi::Object::New(env);
  limits.Set("maxQp", facts.max_qp);
  limits.Set("maxQpWr", facts.max_qp_wr);
  limits.Set("maxSge", facts.max_sge);
  limits.Set("maxCqe", facts.max_cqe);
  limits.Set("maxRdAtomic", facts.max_rd_atomic);
  limits.Set("maxMessageBytes", facts.max_message_bytes);
  limits.Set("maxRegionBytes", facts.max_region_bytes);
  auto port = Napi::Object::New(env);
  port.Set("device", facts.device);
  port.Set("port", facts.port);
  port.Set("state", facts.state);
  port.Set("linkLayer", facts.link_layer);
  port.Set("mtuBytes", facts.mtu_bytes);
  port.Set("numaNode", facts.numa_node);
  port.Set("lid", facts.lid);
  port.Set("gidIndex", facts.gid_index);
  port.Set("gid", facts.gid);
  port.Set("gidType", facts.gid_type);
  port.Set("limits", limits);
  return port;
}

Napi::Value rdma_devices(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    const rdma::Survey survey = rdma::survey();
    auto ports = Napi::Array::New(info.Env());
    for (const auto& facts : survey.ports) ports.Set(ports.Length(), port_value(info.Env(), facts));
    auto result = Napi::Object::New(info.Env());
    if (!survey.unavailable.empty()) result.Set("unavailable", survey.unavailable);
    result.Set("ports", ports);
    return result;
  });
}

// Gives a function that ends the declaration. JavaScript holds the buffer until it calls that.
Napi::Value declare(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    const auto held = std::make_shared<std::shared_ptr<void>>(
        rdma::declare_memory(bytes_of(info[0], "a buffer")));
    return Napi::Function::New(info.Env(), [held](const Napi::CallbackInfo&) { held->reset(); });
  });
}

}  // namespace

Napi::Value pin_for_rdma(Napi::Env env, std::shared_ptr<rdma::Target> target,
                         std::shared_ptr<Medium> medium) {
  const auto convert = [](Napi::Env home, const std::vector<rdma::RemoteKey>& keys) {
    auto values = Napi::Array::New(home);
    for (const auto& [device, rkey] : keys) {
      auto value = Napi::Object::New(home);
      value.Set("device", device);
      value.Set("rkey", rkey);
      values.Set(values.Length(), value);
    }
    return values;
  };
  return run_in_pool(
      env, [target, medium] { return target->pin(medium); }, convert);
}

Napi::Value pair_up_rdma(Napi::Env env, Channel* channel) {
  const auto convert = [](Napi::Env home, const std::vector<rdma::NicPair>& pairs) {
    auto values = Napi::Array::New(home);
    for (const rdma::NicPair& pair : pairs) {
      auto value = Napi::Object::New(home);
      value.Set("localDevice", pair.local);
      value.Set("remoteDevice", pair.remote);
      value.Set("queuePairs", pair.queue_pairs);
      value.Set("problem", pair.problem);
      values.Set(values.Length(), value);
    }
    return values;
  };
  return run_in_pool(
      env, [pairs = rdma::pair_up(channel).share()] { return pairs.get(); }, convert);
}

void export_rdma(Napi::Env env, Napi::Object exports) {
  exports.Set("declare", Napi::Function::New<declare>(env));
  exports.Set("rdmaDevices", Napi::Function::New<rdma_devices>(env));
}

}  // namespace torte::bindings
