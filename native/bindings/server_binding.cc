// The Node binding of the SegmentServer, for packages/engine/segment-server.ts. Each call takes
// effect before it returns; only the waiting is left to the thread pool.
#include "bindings/addon.h"
#include "transports/server/segment_server.h"

namespace torte::bindings {
namespace {

Napi::Promise promise_of(Napi::Env env, std::future<bool> future) {
  return run_in_pool(env, [shared = future.share()] { return shared.get(); });
}

class ServerBinding final : public Napi::ObjectWrap<ServerBinding> {
 public:
  explicit ServerBinding(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    guarded(info.Env(), [&] {
      server_ = std::make_shared<SegmentServer>(ServerOptions{
          .host = string_of(info[0], "host"),
          .port = static_cast<uint16_t>(integer_of(info[1], "a port", 0, UINT16_MAX)),
          .key = fixed_bytes_of<Digest>(info[2], "the key"),
          .shm_socket = string_of(info[3], "shmSocket"),
          .congestion = string_of(info[4], "congestion"),
          .threads = static_cast<unsigned>(integer_of(info[5], "threads", 1, kMaxThreads)),
          .rdma_devices = strings_of(info[6], "rdmaDevices"),
      });
    });
    info.This().As<Napi::Object>().Set("port", server_->port());
  }

  void serve(const Napi::CallbackInfo& info) {
    server().serve(fixed_bytes_of<ClusterId>(info[0], "a cluster id"), segment_id_of(info[1]),
                   medium_of(info[2]));
  }

  Napi::Value pin(const Napi::CallbackInfo& info) {
    return pin_for_rdma(Env(), server().rdma(), medium_of(info[0]));
  }

  void unpin(const Napi::CallbackInfo& info) { server().rdma()->unpin(medium_of(info[0]).get()); }

  Napi::Value withdraw(const Napi::CallbackInfo& info) {
    return promise_of(Env(), server().withdraw(segment_id_of(info[0])));
  }

  Napi::Value fence(const Napi::CallbackInfo& info) {
    const uint64_t member_id = integer_of(info[0], "a member id");
    if (info[1].IsUndefined()) return promise_of(Env(), server().fence(member_id));
    const Napi::Array list = array_of(info[1], "connectionIds");
    std::vector<uint64_t> ids;
    for (uint32_t i = 0; i < list.Length(); i++) {
      ids.push_back(integer_of(list[i], "a connection id"));
    }
    return promise_of(Env(), server().fence(member_id, std::move(ids)));
  }

  void set_roster(const Napi::CallbackInfo& info) {
    Roster roster{.last_member_id = integer_of(info[0], "a member id")};
    const Napi::Array list = array_of(info[1], "memberIds");
    for (uint32_t i = 0; i < list.Length(); i++) {
      roster.member_ids.insert(integer_of(list[i], "a member id"));
    }
    server().set_roster(roster);
  }

  Napi::Value close(const Napi::CallbackInfo&) {
    return run_in_pool(Env(), [last = std::move(server_)]() mutable {
      last.reset();
      return true;
    });
  }

 private:
  SegmentServer& server() {
    if (!server_) throw std::invalid_argument("the server is closed");
    return *server_;
  }

  std::shared_ptr<SegmentServer> server_;
};

}  // namespace

void export_server(Napi::Env env, Napi::Object exports) {
  using Self = ServerBinding;
  exports.Set("Server", Self::DefineClass(env, "Server",
                                          {
                                              method<&Self::serve>("serve"),
                                              method<&Self::pin>("pin"),
                                              method<&Self::unpin>("unpin"),
                                              method<&Self::withdraw>("withdraw"),
                                              method<&Self::fence>("fence"),
                                              method<&Self::set_roster>("setRoster"),
                                              method<&Self::close>("close"),
                                          }));
}

}  // namespace torte::bindings
