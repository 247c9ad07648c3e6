// The rdma transport as the rest of the engine sees it. This header needs no verbs header.
#pragma once

#include <future>

#include "engine/engine.h"
#include "engine/medium.h"

namespace torte::rdma {

// Throws std::invalid_argument if the options name a device that this machine lacks.
std::unique_ptr<Transport> make_transport(LoopGroup& loops, const EngineOptions& options);

struct NicPair {
  std::string local;
  std::string remote;
  // Those that work.
  unsigned queue_pairs = 0;
  std::string problem = {};
};

// Sets up a channel's queue pairs now instead of on first use. The channel may be null or of any
// transport. The future throws a Refusal if the provider could not be asked.
std::future<std::vector<NicPair>> pair_up(Channel* channel);

struct RemoteKey {
  std::string device;
  uint32_t rkey;
};

// The provider's end of one set-up connection, on its thread. The queue pairs die with it.
class Responder {
 public:
  virtual ~Responder() = default;

  virtual const Medium& medium() const = 0;
  // These return false if the connection must close.
  virtual bool offer(int socket) = 0;
  virtual bool serve(int socket) = 0;
};

// The segments that one server has opened to one-sided access. Any thread may call it.
class Target {
 public:
  virtual ~Target() = default;

  // Registers the medium with every NIC, once, which is slow. Gives no keys for a disk, or where
  // there is no NIC. Throws SystemError.
  virtual std::vector<RemoteKey> pin(std::shared_ptr<Medium> medium) = 0;
  // No new connection finds the medium. Releasing the result deregisters it, which is slow.
  virtual std::shared_ptr<void> unpin(const Medium* medium) = 0;
  // Null unless the medium is pinned.
  virtual std::unique_ptr<Responder> respond(std::shared_ptr<Medium> medium) = 0;
};

// Throws as make_transport does.
std::unique_ptr<Target> make_target(const std::vector<std::string>& devices);

// Lets NICs reach this memory directly, for as long as the result lives; the memory must outlive
// it. It is registered with a device when a transfer first needs that.
std::shared_ptr<void> declare_memory(std::span<std::byte> memory);

}  // namespace torte::rdma
