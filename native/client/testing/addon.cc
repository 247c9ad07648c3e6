// The client core as a Node addon, for the simulator alone. test/simulation/drivers/addon.ts builds
// it, and says what each function takes.
#include "client/core.h"
#include "client/operations/operations.h"
#include "client/testing/counted_heap.h"
#include "client/testing/simulated_world.h"

namespace torte::client {
namespace {

using Arguments = const Napi::CallbackInfo&;

// Undefined is 0, as a field of the C API that is left out.
double double_of(Napi::Value value) {
  return value.IsUndefined() ? 0 : value.As<Napi::Number>().DoubleValue();
}

uint64_t count_of(Napi::Value value) { return double_of(value); }
void* pointer_of(Napi::Value value) { return reinterpret_cast<void*>(count_of(value)); }
std::string text_of(Napi::Value value) { return value.As<Napi::String>(); }

auto list_of(Napi::Value value, auto convert) {
  const auto array = value.As<Napi::Array>();
  std::vector<decltype(convert(value))> list;
  for (uint32_t at = 0; at < array.Length(); at++) list.push_back(convert(array.Get(at)));
  return list;
}

template <typename Enum>
Enum enum_named(Napi::Value value, Enum last) {
  const std::string name = text_of(value);
  for (int number = 0; number <= static_cast<int>(last); number++) {
    if (name == name_of(static_cast<Enum>(number))) return static_cast<Enum>(number);
  }
  throw Napi::Error::New(value.Env(), "the core has no name " + name);
}

torte_request request_of(Napi::Object given) {
  torte_request request{};
  request.operation = static_cast<torte_operation>(count_of(given["operation"]));
  request.flags = count_of(given["flags"]);
  request.timeout_ms = double_of(given["timeoutMs"]);
  request.if_version = count_of(given["ifVersion"]);
  request.dram_replicas = count_of(given["dramReplicas"]);
  request.nvmeof_replicas = count_of(given["nvmeofReplicas"]);
  request.flush = static_cast<torte_flush>(count_of(given["flush"]));
  request.ttl_ms = count_of(given["ttlMs"]);
  request.offset = count_of(given["offset"]);
  request.length = count_of(given["length"]);
  request.min_version = count_of(given["minVersion"]);
  request.stream = count_of(given["stream"]);
  return request;
}

// The items of a call, and what they point to.
struct OwnedItems {
  explicit OwnedItems(Napi::Array given)
      : keys(given.Length()), buffers(given.Length()), owned(given.Length()) {
    for (uint32_t at = 0; at < given.Length(); at++) {
      const auto each = given.Get(at).As<Napi::Object>();
      keys[at] = text_of(each["key"]);
      buffers[at] = {pointer_of(each["address"]), count_of(each["length"])};
      owned[at] = {keys[at].data(), static_cast<uint32_t>(keys[at].size()), &buffers[at],
                   buffers[at].data != nullptr};
    }
  }

  std::vector<std::string> keys;
  std::vector<torte_buffer> buffers;
  std::vector<torte_item> owned;
};

struct SimulatedCall final : OwnedItems, Call {
  SimulatedCall(SimulatedWorld& outside, uint64_t own_id, Napi::Object given, Napi::Array list)
      : OwnedItems(list), Call(request_of(given), owned), world(outside), id(own_id) {}

  void changed() override {
    Napi::Array results = Napi::Array::New(world.env());
    for (const torte_item& item : items) {
      Napi::Object result = Napi::Object::New(world.env());
      result["code"] = name_of(item.code);
      result["flags"] = item.flags;
      result["message"] = item.message ? item.message : "";
      result["version"] = static_cast<double>(item.version);
      result["size"] = static_cast<double>(item.size);
      result["bytes"] = static_cast<double>(item.bytes);
      result["data"] = number_of(item.data);
      results[results.Length()] = result;
    }
    told_of_end = ended;
    world.tell("changed", id, ended, results);
  }

  SimulatedWorld& world;
  const uint64_t id;
  bool told_of_end = false;
};

struct SimulatedClient {
  SimulatedClient(Napi::Object object, Settings settings)
      : world(object), core(world, std::move(settings)) {}
  ~SimulatedClient() { world.deaf = true; }

  SimulatedWorld world;
  Core core;
  std::map<uint64_t, SimulatedCall> calls;
};

std::map<uint64_t, SimulatedClient> clients;
uint64_t last_client = 0;
int64_t blocks_with_no_client = 0;

SimulatedClient& client_of(Arguments in) { return clients.at(count_of(in[0])); }

Napi::Value open_client(Arguments in) {
  if (clients.empty()) blocks_with_no_client = live_heap_blocks();
  Settings settings{
      .addresses = list_of(in[1], text_of), .host = text_of(in[2]), .timeout_ms = double_of(in[3])};
  clients.try_emplace(++last_client, in[0].As<Napi::Object>(), std::move(settings));
  return Napi::Value::From(in.Env(), last_client);
}

Napi::Value destroy_client(Arguments in) {
  clients.erase(count_of(in[0]));
  const int64_t leaked = clients.empty() ? live_heap_blocks() - blocks_with_no_client : 0;
  return Napi::Value::From(in.Env(), leaked);
}

void start_call(Arguments in) {
  auto& [world, core, calls] = client_of(in);
  const uint64_t id = count_of(in[1]);
  Call& call = calls.try_emplace(id, world, id, in[2].As<Napi::Object>(), in[3].As<Napi::Array>())
                   .first->second;
  if (const auto error = check_call(call.request, call.items)) {
    throw Napi::Error::New(in.Env(), error->message);
  }
  core.start(call);
}

void cancel_call(Arguments in) {
  client_of(in).core.cancel(client_of(in).calls.at(count_of(in[1])));
}

void give_memory(Arguments in) {
  auto& [world, core, calls] = client_of(in);
  core.give_memory(calls.at(count_of(in[1])), list_of(in[2], pointer_of));
}

void wire_received(Arguments in) {
  const auto message = in[2].As<Napi::Buffer<char>>();
  client_of(in).core.received(count_of(in[1]), {message.Data(), message.Length()});
}

void wire_closed(Arguments in) {
  client_of(in).core.closed(count_of(in[1]),
                            Error{enum_named(in[2], TORTE_UNSUPPORTED), text_of(in[3]),
                                  static_cast<Error::Kind>(count_of(in[4]))});
}

Fault fault_of(Napi::Value value) {
  const auto given = value.As<Napi::Object>();
  Fault fault{.segment_id = static_cast<uint32_t>(count_of(given["segmentId"])),
              .target_offset = count_of(given["targetOffset"])};
  fault.outcome.cause = enum_named(given["cause"], Cause::device);
  fault.outcome.message = text_of(given["message"]);
  fault.outcome.connection_id = count_of(given["connectionId"]);
  return fault;
}

void transfer_ended(Arguments in) {
  const auto given = in[2].As<Napi::Object>();
  Result result{count_of(in[1]), enum_named(given["state"], State::canceled),
                list_of(given["faults"], fault_of)};
  client_of(in).core.transfer_ended(result);
}

void shut_down(Arguments in) { client_of(in).core.shut_down(); }

Napi::Value settle(Arguments in) {
  auto& [world, core, calls] = client_of(in);
  const double due_ms = core.settle();
  std::erase_if(calls, [](const auto& entry) { return entry.second.told_of_end; });
  return Napi::Value::From(in.Env(), due_ms);
}

Napi::Value is_finished(Arguments in) {
  return Napi::Value::From(in.Env(), client_of(in).core.is_finished());
}

Napi::Value address_of(Arguments in) {
  return Napi::Value::From(in.Env(), number_of(in[0].As<Napi::Buffer<char>>().Data()));
}

Napi::Value view(Arguments in) {
  return Napi::Buffer<char>::New(in.Env(), static_cast<char*>(pointer_of(in[0])), count_of(in[1]));
}

Napi::Object export_functions(Napi::Env env, Napi::Object exports) {
  exports["open"] = Napi::Function::New<open_client>(env);
  exports["destroy"] = Napi::Function::New<destroy_client>(env);
  exports["start"] = Napi::Function::New<start_call>(env);
  exports["cancel"] = Napi::Function::New<cancel_call>(env);
  exports["giveMemory"] = Napi::Function::New<give_memory>(env);
  exports["received"] = Napi::Function::New<wire_received>(env);
  exports["closed"] = Napi::Function::New<wire_closed>(env);
  exports["transferEnded"] = Napi::Function::New<transfer_ended>(env);
  exports["shutDown"] = Napi::Function::New<shut_down>(env);
  exports["settle"] = Napi::Function::New<settle>(env);
  exports["isFinished"] = Napi::Function::New<is_finished>(env);
  exports["addressOf"] = Napi::Function::New<address_of>(env);
  exports["view"] = Napi::Function::New<view>(env);
  return exports;
}

}  // namespace

NODE_API_MODULE(simulated_core, export_functions)

}  // namespace torte::client
