// A Lane is the RDMA connections from one I/O thread to one remote segment: a set-up connection,
// and a queue pair (Rail) for each pair of NICs. The provider's queue pairs last no longer than
// that connection, so its id is what a fence names.
//
// A WRITE that was posted ends with its completion, or is tried again after the provider has said
// that the old queue pair is destroyed, or else fails with the connection's id.
// Belongs to its worker's thread, but for the members marked otherwise.
#pragma once

#include "rdma/initiator/fallbacks.h"
#include "rdma/initiator/rail.h"
#include "rdma/rdma.h"
#include "transports/tcp/connection.h"

namespace torte::rdma {

struct LaneSettings {
  TcpEndpoint endpoint;
  std::vector<Nic> nics;
  // No other transport takes what this one declines.
  bool alone;
  std::shared_ptr<Fallbacks> fallbacks;
};

class Lane final : public Watcher, private Rail::Owner {
 public:
  // Receives the pairs, or none and the reason.
  using OnPaired = std::function<void(const std::vector<NicPair>&, const std::string&)>;

  Lane(Worker& worker, LaneSettings settings);
  ~Lane() override;

  // Any thread may call these five.
  void post(std::span<Request* const> requests);
  void post_sweep();
  void post_pairing(OnPaired on_paired);
  uint64_t load_bytes() const { return load_bytes_; }
  std::chrono::nanoseconds latency() const { return latency_; }

 private:
  enum class Phase { closed, dialing, greeting, awaiting_offer, open };

  struct Pair {
    // In a circle. `asked` and `retiring` wait for the provider's answer.
    enum class State { down, asked, probing, up, retiring };

    Nic nic;
    uint32_t remote;
    State state = State::down;
    std::unique_ptr<Rail> rail = {};
    // WRITEs that may still land, while retiring.
    std::vector<Request*> doubtful = {};
    // Since it last moved bytes.
    unsigned failures = 0;
    Time retry_at = {};
    std::string problem = {};
  };

  // lane.cc: requests.
  void pump();
  void dispatch();
  bool start(Request* request);
  bool worth_waiting() const;
  void on_deadline() override;
  void set_deadline();
  void sweep();
  void requeue(Request* request, bool counts, const std::string& problem);
  void finish(Request* request, Outcome outcome);
  void finish_in_doubt(Request* request, Outcome outcome);
  void landed(Request* request, VramSlot vram) override;
  void cannot_register(const std::string& problem) override;
  void fall_back(Request* request, Cause cause, const std::string& problem);
  Outcome blame(Cause cause, const std::string& problem) const;

  // lane_setup.cc: the connection and the pairs.
  void dial();
  void on_dialed(Fd socket, const std::string& error);
  void on_ready() override;
  bool take_frame();
  void take_welcome(std::span<const std::byte> bytes);
  void take_offer(const Offer& offer);
  void take_answer(const Exchange& answer);
  void ask(Exchange::Step step, size_t index, const Endpoint& endpoint);
  void connect_pair(size_t index);
  void retire(size_t index, bool counts, const std::string& problem);
  void note_failure(Pair& pair, const std::string& problem);
  void rail_works(size_t index, bool moved_bytes) override;
  void rail_failed(size_t index, const std::string& problem) override;
  void disconnect(const Outcome& outcome);
  void fail_all(const Outcome& outcome);
  void refuse(const std::string& problem);
  bool awaits_provider() const;
  std::string remote_name(const Pair& pair) const;
  std::string rail_name(const Pair& pair) const;
  void report_pairs();

  Worker& worker_;
  LaneSettings settings_;
  // Among the fallbacks; the same for all the segment's lanes.
  const std::string topic_;
  TcpDialer dialer_;
  Phase phase_ = Phase::closed;
  StallTimer stall_;
  FrameReader reader_;
  Offer offer_{};
  std::vector<Pair> pairs_;
  // Whether the buffer's node can matter.
  bool spans_nodes_ = false;

  std::deque<Request*> queue_;
  std::vector<OnPaired> on_paired_;
  // When abandoned requests were first found on a rail.
  std::optional<Time> abandoned_at_;
  // When a lone small request went out, so that its completion times a round trip.
  std::optional<Time> timed_since_;

  std::atomic<uint64_t> load_bytes_ = 0;
  std::atomic<std::chrono::nanoseconds> latency_{};
  std::atomic<bool> sweep_due_ = false;
};

}  // namespace torte::rdma
