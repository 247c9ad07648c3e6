// The RDMA devices, for packages/engine/rdma.ts.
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

}  // namespace

void export_rdma(Napi::Env env, Napi::Object exports) {
  exports.Set("rdmaDevices", Napi::Function::New<rdma_devices>(env));
}

}  // namespace torte::bindings
