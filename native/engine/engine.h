// Runs transfers: routes each request to a copy and a transport, fails reads over, and gathers
// results. A result appears only after the last request has let go of the caller's memory.
//
// One thread owns an Engine and makes every call but take_results() and those for requests and
// device stages.
#pragma once

#include <algorithm>
#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "engine/copy_pool.h"
#include "engine/loop.h"
#include "engine/route.h"
#include "engine/transfer.h"
#include "gpu/device_stage.h"

namespace torte {

// The bindings and the C ABI refuse options above these.
constexpr uint32_t kMaxThreads = 64;
constexpr uint32_t kMaxQueuePairs = 64;
constexpr uint32_t kMaxStallMs = INT32_MAX / 2;

struct EngineOptions {
  // Those allowed, in any order. Names that this build lacks are passed over.
  std::vector<std::string> transports = {"local", "shm", "rdma", "nvmeof", "tcp"};
  unsigned threads = 2;
  std::chrono::milliseconds stall{2000};
  std::string congestion = "cubic";
  unsigned connections_per_peer = 2;
  // Each DEVICE[:PORT[:GID_INDEX]]. None means every port that is up.
  std::vector<std::string> rdma_devices = {};
  // For each pair of NICs and each segment. 0 means one for each thread.
  unsigned rdma_queue_pairs = 0;
  // The loop that the engine's owner runs, if any. Small tcp transfers flushed on it take no other
  // thread. It must go on running until the engine is idle, and once more after it is destroyed.
  Loop* owners_loop = nullptr;

  bool allows(std::string_view transport) const {
    return std::ranges::count(transports, transport) > 0;
  }
};

// The allowed transports, best first. Defined beside them, in transports/catalog.cc.
std::vector<std::unique_ptr<Transport>> make_transports(const EngineOptions&, LoopGroup&,
                                                        CopyPool&);

class Engine {
 public:
  // `on_results` is called, on any thread, when take_results() goes from empty to not.
  Engine(const EngineOptions& options, std::function<void()> on_results);
  // Cancels everything and waits until no thread touches the callers' memory.
  ~Engine();

  // Cancels every transfer and forgets every segment.
  void set_identity(const Identity& identity);
  void add_segment(const RemoteSegment& segment);
  void remove_segment(uint32_t id);

  // Throws std::invalid_argument for a malformed transfer, and Refusal if its GPU cannot be used.
  // Nothing moves before flush().
  void stage(const TransferSpec& spec);
  // Forgets what has been staged since the last flush(). It gives no results.
  void unstage();
  // Up to `caller_bytes` in all are moved by the calling thread, or on the owner's loop. Copying
  // the default takes about as long as waking a thread and being woken in return.
  void flush(uint64_t caller_bytes = 512 << 10);
  void cancel(uint64_t id);
  std::vector<Result> take_results();

  std::map<std::string, uint64_t> bytes_by_transport() const;
  // The transport that last moved bytes of the segment, or null.
  const char* transport_of(uint32_t segment_id) const;
  // Null if that transport has none. Throws Refusal for an unknown segment.
  Channel* channel_of(uint32_t segment_id, std::string_view transport) const;
  std::vector<std::string> fallbacks() const;

  // For Request::finish.
  void settle(Request& request, Outcome outcome);

  // For a DeviceStage: hand a request to the transports; fail a transfer; end some of its requests.
  void dispatch(Request& request);
  void fail(Transfer& transfer, Outcome outcome);
  void retire(Transfer& transfer, size_t requests);

 private:
  DeviceStage* device_stage_for(const TransferSpec& spec);
  void forget_everything();
  std::shared_ptr<PeerHealth> health_of(const RemoteSegment& segment);

  static Copy* best_copy(const Request& request, Time now);
  // Picks a copy and a transport and returns true, or ends the request.
  bool route(Request& request, Time now);
  static void sweep_routes(const Transfer& transfer);
  void resubmit(Request& request);
  void fail_copy(Request& request, Outcome outcome);
  void end(Request& request);
  void publish(Transfer& transfer);

  const std::function<void()> on_results_;
  CopyPool copy_pool_;
  LoopGroup loops_;
  const std::vector<std::unique_ptr<Transport>> transports_;
  std::array<std::atomic<uint64_t>, kMaxTransports> moved_bytes_{};

  Identity identity_;
  std::unordered_map<uint32_t, std::shared_ptr<Route>> routes_;
  std::map<std::pair<std::string, Digest>, std::weak_ptr<PeerHealth>> health_;
  std::vector<Transfer*> staged_;
  std::map<int, DeviceStage> device_stages_;

  std::mutex mutex_;
  std::condition_variable idle_;
  std::unordered_map<uint64_t, std::unique_ptr<Transfer>> transfers_;
  std::vector<Result> results_;
};

}  // namespace torte
