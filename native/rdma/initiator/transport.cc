// Reaches registered segments by one-sided READ and WRITE. Each segment has as many lanes as there
// are to be queue pairs between two NICs, each on another worker, and each opens on first use.
#include "rdma/initiator/gpu_direct.h"
#include "rdma/initiator/lane.h"
#include "rdma/refusing_channel.h"

namespace torte::rdma {
namespace {

// Gathers the lanes' pairs, and answers when the last lane has let go of it.
class PairingReport {
 public:
  ~PairingReport() {
    if (!pairs_.empty()) {
      promise.set_value(std::move(pairs_));
    } else {
      promise.set_exception(std::make_exception_ptr(Refusal("UNAVAILABLE", problem_)));
    }
  }

  void add(const std::vector<NicPair>& pairs, const std::string& problem) {
    std::lock_guard lock(mutex_);
    if (pairs.empty()) problem_ = problem;
    for (size_t i = 0; i < pairs.size(); i++) {
      if (i == pairs_.size()) pairs_.push_back({pairs[i].local, pairs[i].remote});
      pairs_[i].queue_pairs += pairs[i].queue_pairs;
      if (!pairs[i].problem.empty()) pairs_[i].problem = pairs[i].problem;
    }
  }

  std::promise<std::vector<NicPair>> promise;

 private:
  std::mutex mutex_;
  std::vector<NicPair> pairs_;
  std::string problem_;
};

class RdmaChannel final : public Channel {
 public:
  explicit RdmaChannel(std::vector<std::unique_ptr<Lane>> lanes) : lanes_(std::move(lanes)) {}

  ~RdmaChannel() override {
    for (auto& lane : lanes_) destroy_on_its_loop(std::move(lane));
  }

  void submit(std::span<Request* const> requests, RunOn) override {
    while (!requests.empty()) {
      size_t count = 0;
      for (size_t bytes = 0; count < requests.size() && bytes < kPieceBytes; count++) {
        bytes += requests[count]->length();
      }
      const auto load = [](const auto& lane) { return lane->load_bytes(); };
      (*std::ranges::min_element(lanes_, {}, load))->post(requests.first(count));
      requests = requests.subspan(count);
    }
  }

  void sweep() override {
    for (auto& lane : lanes_) lane->post_sweep();
  }

  bool sends_vram() const override { return !gpu_direct_refused(); }

  // The first lane takes all the lone requests, which are the ones that get timed.
  std::chrono::nanoseconds latency() const override { return lanes_.front()->latency(); }

  std::future<std::vector<NicPair>> pair_up() {
    const auto report = std::make_shared<PairingReport>();
    auto future = report->promise.get_future();
    for (auto& lane : lanes_) {
      lane->post_pairing(
          [report](const auto& pairs, const auto& problem) { report->add(pairs, problem); });
    }
    return future;
  }

 private:
  std::vector<std::unique_ptr<Lane>> lanes_;
};

class RdmaTransport final : public Transport {
 public:
  RdmaTransport(LoopGroup& loops, const EngineOptions& options) : options_(options) {
    if (!options.rdma_devices.empty()) nics_ = select_nics(options.rdma_devices);
    for (size_t i = 0; i < loops.size(); i++) workers_.emplace_back(loops[i]);
  }

  const char* name() const override { return "rdma"; }
  std::vector<std::string> fallbacks() const override { return fallbacks_->list(); }

  std::unique_ptr<Channel> open(const Identity& identity, const RemoteSegment& segment) override {
    const bool alone = stands_alone(options_);
    if (const std::string why = obstacle(segment); !why.empty()) {
      return alone ? std::make_unique<RefusingChannel>(why) : nullptr;
    }
    wire::Hello hello{identity, 0, segment.credential, segment.id};
    hello.sets_up_rdma = true;
    const LaneSettings settings{{segment.data_address, hello, options_.congestion, options_.stall},
                                nics_,
                                alone,
                                fallbacks_};
    const size_t count = options_.rdma_queue_pairs ? options_.rdma_queue_pairs : workers_.size();
    std::vector<std::unique_ptr<Lane>> lanes;
    for (size_t i = 0; i < count; i++) {
      lanes.push_back(std::make_unique<Lane>(workers_[(turn_ + i) % workers_.size()], settings));
    }
    turn_++;
    return std::make_unique<RdmaChannel>(std::move(lanes));
  }

 private:
  // libibverbs is not even loaded until some segment has been registered with a NIC.
  std::string obstacle(const RemoteSegment& segment) {
    if (!segment.has_rdma) return "its provider has not registered it with an RDMA device";
    if (!devices().unavailable.empty()) return devices().unavailable;
    if (nics_.empty()) nics_ = select_nics({});
    return nics_.empty() ? "no RDMA port is up here: see `torte doctor`" : "";
  }

  const EngineOptions options_;
  const std::shared_ptr<Fallbacks> fallbacks_ = std::make_shared<Fallbacks>();
  std::vector<Nic> nics_;
  std::deque<Worker> workers_;
  size_t turn_ = 0;
};

}  // namespace

std::unique_ptr<Transport> make_transport(LoopGroup& loops, const EngineOptions& options) {
  return std::make_unique<RdmaTransport>(loops, options);
}

std::future<std::vector<NicPair>> pair_up(Channel* channel) {
  if (auto* ours = dynamic_cast<RdmaChannel*>(channel)) return ours->pair_up();
  const auto* refusing = dynamic_cast<RefusingChannel*>(channel);
  throw Refusal("UNSUPPORTED", refusing
                                   ? refusing->reason
                                   : "rdma does not reach this segment: it must be in memory, "
                                     "and both ends need a device and must allow the transport");
}

}  // namespace torte::rdma
