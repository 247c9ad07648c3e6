// Space granted ahead, so that a put is one round trip to the Master. A client that keeps putting
// one size asks for more of it in bulk, and gives back what it has not used when it pauses.
#pragma once

#include <list>

#include "client/session/session.h"

namespace torte::client {

struct Grant {
  uint64_t id;
  std::string plan;
};

class SpareGrants final : Asker {
 public:
  SpareGrants(Events& events, Session& session) : session_(session), timer_(events) {}

  // An allocation for a whole object, if one is in stock.
  std::optional<Grant> take(uint64_t length, const pb::ReplicateConfig& config);
  // For when the segments, the paths or the lease have changed.
  void give_back() {
    give_back_unless([](const Stock&) { return false; });
  }

  // As the latest grant said.
  bool in_cache = false;

 private:
  struct Stock {
    uint64_t length;
    pb::ReplicateConfig config;
    // The oldest first, so that puts fill memory in the order granted.
    std::deque<Grant> ready = {};
    std::unordered_set<uint64_t> asked = {};
    // How many to hold. It doubles whenever a put finds none, and falls by one at each refusal.
    size_t depth = 4;
    size_t puts = 0;
    // How many looks for idle stocks there have been since its last put.
    size_t idle_looks = 0;
    // The Master has refused since the last look, so the depth is not to grow.
    bool refused = false;
  };

  void answered(pb::Result& result) override;
  Stock* stock_for(uint64_t length, const pb::ReplicateConfig& config);
  void give_back_unless(const std::function<bool(const Stock&)>& keeps);
  void watch_idle();

  Session& session_;
  Timer timer_;
  std::list<Stock> stocks_;
};

}  // namespace torte::client
