// A `World` that is a JavaScript object: `CoreWorld` in test/simulation/drivers/addon.ts.
#pragma once

#include <napi.h>

#include "client/world.h"

namespace torte::client {

// An address has at most 53 bits, and so fits a JavaScript number.
inline double number_of(const void* address) { return reinterpret_cast<uintptr_t>(address); }

class SimulatedWorld final : public World {
 public:
  explicit SimulatedWorld(Napi::Object object) : object_(Napi::Persistent(object)) {}

  Napi::Env env() const { return object_.Env(); }

  Napi::Value tell(const char* method, const auto&... arguments) {
    if (deaf) return env().Undefined();
    const Napi::Object object = object_.Value();
    return object.Get(method).As<Napi::Function>().Call(object,
                                                        {Napi::Value::From(env(), arguments)...});
  }

  double now_ms() override { return deaf ? 0 : tell("nowMs").As<Napi::Number>().DoubleValue(); }

  void dial(uint64_t wire, const std::string& address, const char* method) override {
    tell("dial", wire, address, method);
  }

  void send(uint64_t wire, std::string_view message) override {
    tell("send", wire, Napi::Buffer<char>::Copy(env(), message.data(), message.size()));
  }

  void hang_up(uint64_t wire, bool now) override { tell("hangUp", wire, now); }
  void set_identity(const pb::Lease& lease) override { tell("setIdentity", lease.member_id); }

  void add_segment(const pb::SegmentDescriptor& segment) override {
    tell("addSegment", segment.id, segment.size_bytes, segment.data_address);
  }

  void remove_segment(uint32_t id) override { tell("removeSegment", id); }

  std::optional<Error> move(const TransferSpec& transfer, uint32_t probed_segment) override {
    Napi::Object given = Napi::Object::New(env());
    given["writes"] = transfer.opcode == Opcode::write;
    given["plan"] =
        Napi::Buffer<std::byte>::Copy(env(), transfer.plan.data(), transfer.plan.size());
    given["start"] = static_cast<double>(transfer.start);
    given["length"] = static_cast<double>(transfer.length);
    Napi::Array buffers = Napi::Array::New(env());
    for (const auto& buffer : transfer.buffers) buffers[buffers.Length()] = range_of(buffer);
    given["buffers"] = buffers;
    if (transfer.checksums) given["checksums"] = range_of(*transfer.checksums);
    tell("move", transfer.id, given, probed_segment);
    return std::nullopt;
  }

  void cancel(uint64_t transfer) override { tell("cancel", transfer); }
  pb::TransportReport report() override { return {}; }

  // Set while the core is destroyed, which is no event in the simulation.
  bool deaf = false;

 private:
  Napi::Object range_of(std::span<const std::byte> bytes) {
    Napi::Object range = Napi::Object::New(env());
    range["address"] = number_of(bytes.data());
    range["length"] = static_cast<double>(bytes.size());
    return range;
  }

  Napi::ObjectReference object_;
};

}  // namespace torte::client
