// The provider's side of the rdma transport. It only sets queue pairs up and destroys them; the
// NICs do the rest.
//
// A connection holds its medium until its queue pairs are gone. So no other memory can have the
// address that it was told, and a key of its own that has been given out again reaches nothing.
#include <algorithm>

#include "rdma/queue_pair.h"
#include "rdma/rdma.h"
#include "rdma/region.h"

namespace torte::rdma {
namespace {

constexpr int kSegmentAccess =
    IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE;

class VerbsResponder final : public Responder {
 public:
  VerbsResponder(std::shared_ptr<Medium> medium, std::vector<Nic> nics, const Offer& offer)
      : medium_(std::move(medium)), nics_(std::move(nics)), offer_(offer) {}

  const Medium& medium() const override { return *medium_; }
  bool offer(int socket) override { return send_frame(socket, offer_); }

  bool serve(int socket) override {
    bool open;
    auto exchange = reader_.read<Exchange>(socket, open);
    if (!exchange) return open;
    const bool connects = exchange->step == Exchange::Step::connect;
    if (!connects && exchange->step != Exchange::Step::retire) return false;
    if (exchange->pair >= kMaxPairs || exchange->nic >= nics_.size()) return false;
    pairs_[exchange->pair].reset();
    exchange->error = connects ? connect(*exchange) : 0;
    return send_frame(socket, *exchange);
  }

 private:
  int connect(Exchange& exchange) {
    const Nic& nic = nics_[exchange.nic];
    // A queue pair must name a completion queue, though nothing ever completes here.
    Owned<ibv_cq>& unused = completions_[nic.device];
    if (!unused) unused.reset(verbs().create_cq(nic.device->context.get(), 1, nullptr, nullptr, 0));
    if (!unused) return errno ? errno : ENOMEM;
    try {
      auto pair = std::make_unique<QueuePair>(nic, unused.get(), QueuePair::Role::responder);
      pair->connect(exchange.endpoint);
      exchange.endpoint = pair->endpoint();
      pairs_[exchange.pair] = std::move(pair);
      return 0;
    } catch (const SystemError& failure) {
      return failure.error ? failure.error : EIO;
    }
  }

  const std::shared_ptr<Medium> medium_;
  const std::vector<Nic> nics_;
  const Offer offer_;
  FrameReader reader_;
  std::map<Device*, Owned<ibv_cq>> completions_;
  std::array<std::unique_ptr<QueuePair>, kMaxPairs> pairs_;
};

struct Pinned {
  Pinned(std::shared_ptr<Medium> held, std::vector<Nic> chosen)
      : medium(std::move(held)),
        nics(std::move(chosen)),
        region(std::make_shared<Region>(medium->memory(), kSegmentAccess)) {
    offer.address = reinterpret_cast<uintptr_t>(region->memory.data());
    offer.size_bytes = region->memory.size();
    for (const Nic& nic : nics) {
      OfferedNic& offered = offer.nics[offer.nic_count++];
      nic.name().copy(offered.name.data(), offered.name.size());
      offered.rkey = region->keys(*nic.device).remote;
      offered.is_ethernet = nic.query().is_ethernet();
      keys.push_back({nic.name(), offered.rkey});
    }
    listing = list_region(region);
  }
  ~Pinned() {
    listing.reset();
    region->revoke();
  }

  const std::shared_ptr<Medium> medium;
  const std::vector<Nic> nics;
  const std::shared_ptr<Region> region;
  Offer offer{};
  std::vector<RemoteKey> keys;
  // Lets this process's engines use the segment as their own end of a transfer.
  std::shared_ptr<void> listing;
};

class VerbsTarget final : public Target {
 public:
  explicit VerbsTarget(const std::vector<std::string>& names) : names_(names) {
    if (!names.empty()) select_nics(names);
  }

  std::vector<RemoteKey> pin(std::shared_ptr<Medium> medium) override {
    if (medium->memory().empty()) return {};
    {
      std::lock_guard lock(mutex_);
      if (const auto known = pinned_.find(medium.get()); known != pinned_.end()) {
        return known->second->keys;
      }
    }
    std::vector<Nic> nics = select_nics(names_);
    if (nics.empty()) return {};
    const auto fresh = std::make_shared<Pinned>(medium, std::move(nics));
    std::lock_guard lock(mutex_);
    return pinned_.try_emplace(medium.get(), fresh).first->second->keys;
  }

  std::shared_ptr<void> unpin(const Medium* medium) override {
    std::lock_guard lock(mutex_);
    const auto entry = pinned_.extract(medium);
    return entry ? entry.mapped() : nullptr;
  }

  std::unique_ptr<Responder> respond(std::shared_ptr<Medium> medium) override {
    std::lock_guard lock(mutex_);
    const auto found = pinned_.find(medium.get());
    if (found == pinned_.end()) return nullptr;
    return std::make_unique<VerbsResponder>(medium, found->second->nics, found->second->offer);
  }

 private:
  const std::vector<std::string> names_;
  std::mutex mutex_;
  std::map<const Medium*, std::shared_ptr<Pinned>> pinned_;
};

}  // namespace

std::unique_ptr<Target> make_target(const std::vector<std::string>& devices) {
  return std::make_unique<VerbsTarget>(devices);
}

}  // namespace torte::rdma
