// The one interface behind which bytes move. A Transport opens a Channel to each segment, and the
// engine offers a request to a segment's channels in order until one does not decline it.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/hmac.h"
#include "nvmeof/target.h"

namespace torte {

class Request;

using ClusterId = std::array<std::byte, 16>;

struct Identity {
  ClusterId cluster_id{};
  uint64_t member_id = 0;
};

struct RemoteSegment {
  uint32_t id = 0;
  uint64_t size_bytes = 0;
  std::string data_address;
  std::string shm_socket;
  Digest credential{};
  std::optional<NvmeofTarget> nvmeof = {};
  // Its provider has registered it with RDMA devices.
  bool has_rdma = false;

  bool operator==(const RemoteSegment&) const = default;
};

// How long a channel waits for an abandoned WRITE that it has sent. It is enough for a healthy peer
// or disk to finish, which spares the blocks a quarantine.
constexpr std::chrono::milliseconds kCancelGrace{100};

// `caller` lets a channel do a little work on the calling thread, which is quicker than a wake-up.
enum class RunOn { background, caller };

// Any thread may call or destroy a Channel. It outlives the requests that it was given.
class Channel {
 public:
  virtual ~Channel() = default;

  // Calls finish() on each request exactly once, perhaps before returning, and never under a lock.
  virtual void submit(std::span<Request* const> requests, RunOn run_on) = 0;

  // Some requests have become abandoned(): finish them soon.
  virtual void sweep() = 0;

  // Whether it would send a WRITE from Request::vram(), which is otherwise left null.
  virtual bool sends_vram() const { return false; }

  // A recent round trip; 0 if there is no network or no measurement yet.
  virtual std::chrono::nanoseconds latency() const { return {}; }
};

// Belongs to the engine's owning thread.
class Transport {
 public:
  virtual ~Transport() = default;

  virtual const char* name() const = 0;

  // Does no I/O. Null if the descriptor alone rules this transport out.
  virtual std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) = 0;

  // What is taking a slower way than it should just now, and why.
  virtual std::vector<std::string> fallbacks() const { return {}; }
};

// Never 0, and never repeated in this process.
inline uint64_t next_connection_id() {
  static std::atomic<uint64_t> last = 0;
  return ++last;
}

}  // namespace torte
