// The Node binding that attaches an NVMe-oF namespace, for packages/engine/nvmeof.ts.
#include "bindings/addon.h"
#include "nvmeof/fabrics.h"

namespace torte::bindings {
namespace {

// Gives a promise, and a function that describes the device once that has resolved.
Napi::Value attach_nvmeof(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    const auto device = std::make_shared<NvmeDevice>();
    auto attaching = Napi::Object::New(info.Env());
    attaching.Set("done", run_in_pool(info.Env(), [device, target = nvmeof_target_of(info[0])] {
                    *device = attach_namespace(target);
                    return true;
                  }));
    attaching.Set("device", Napi::Function::New(info.Env(), [device](const Napi::CallbackInfo& at) {
                    auto facts = Napi::Object::New(at.Env());
                    facts.Set("path", device->path);
                    facts.Set("wwid", device->wwid);
                    facts.Set("namespaceId", device->namespace_id);
                    facts.Set("sizeBytes", static_cast<double>(device->size_bytes));
                    return facts;
                  }));
    return attaching;
  });
}

}  // namespace

NvmeofTarget nvmeof_target_of(Napi::Value value) {
  if (!value.IsObject()) throw std::invalid_argument("an NVMe-oF target must be an object");
  const auto fields = value.As<Napi::Object>();
  const auto text = [&](const char* name) { return string_of(fields.Get(name), name); };
  return {text("transport"),
          text("host"),
          static_cast<uint16_t>(integer_of(fields.Get("port"), "port", 0, UINT16_MAX)),
          text("nqn"),
          static_cast<uint32_t>(integer_of(fields.Get("namespaceId"), "nsid", 0, UINT32_MAX)),
          text("hostNqn"),
          text("hostSecret"),
          text("controllerSecret"),
          text("wwid"),
          fixed_bytes_of<decltype(NvmeofTarget::uid)>(fields.Get("uid"), "a uid"),
          text("claimAddress")};
}

void export_nvmeof(Napi::Env env, Napi::Object exports) {
  exports.Set("attachNvmeof", Napi::Function::New<attach_nvmeof>(env));
}

}  // namespace torte::bindings
