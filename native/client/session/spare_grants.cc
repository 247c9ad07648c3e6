#include "client/session/spare_grants.h"

#include <algorithm>

#include "client/limits.h"

namespace torte::client {
namespace {

constexpr size_t kMaxStocks = 4;
constexpr size_t kMaxDepth = 512;
constexpr uint64_t kMaxStockBytes = 64 * kMiB;
constexpr size_t kPutsBeforeAsking = 8;
constexpr double kLookEveryMs = 100;
// A cache makes room for others by eviction, so there a stock may outlast a longer pause.
constexpr size_t kIdleLooks = 1;
constexpr size_t kIdleLooksInCache = 20;

}  // namespace

std::optional<Grant> SpareGrants::take(uint64_t length, const pb::ReplicateConfig& config) {
  Stock* stock = stock_for(length, config);
  if (!stock) return std::nullopt;
  stock->idle_looks = 0;
  if (++stock->puts < kPutsBeforeAsking) return std::nullopt;
  std::optional<Grant> grant;
  if (!stock->ready.empty()) {
    grant = std::move(stock->ready.front());
    stock->ready.pop_front();
  } else if (!stock->refused) {
    stock->depth = std::min({2 * stock->depth, kMaxDepth, size_t{kMaxStockBytes / length}});
  }
  if (stock->ready.size() + stock->asked.size() > stock->depth / 2) return grant;
  const pb::Allocate allocate{.length = length, .config = config, .ahead = true};
  while (stock->ready.size() + stock->asked.size() < stock->depth) {
    stock->asked.insert(session_.request(allocate, this));
  }
  return grant;
}

void SpareGrants::answered(pb::Result& result) {
  if (result.partial) return;
  for (Stock& stock : stocks_) {
    if (stock.asked.erase(result.id) == 0) continue;
    if (!result.failure) return stock.ready.push_back({result.id, std::move(result.plan)});
    stock.refused = true;
    if (stock.depth > 0) stock.depth--;
    return;
  }
  session_.release(result.id);
}

SpareGrants::Stock* SpareGrants::stock_for(uint64_t length, const pb::ReplicateConfig& config) {
  for (Stock& stock : stocks_) {
    const bool same = stock.config.dram_replicas == config.dram_replicas &&
                      stock.config.nvmeof_replicas == config.nvmeof_replicas &&
                      stock.config.flush == config.flush;
    if (same && stock.length == length) return &stock;
  }
  if (length > kMaxShardBytes) return nullptr;
  if (stocks_.size() == kMaxStocks) {
    const Stock& idlest = *std::ranges::max_element(stocks_, {}, &Stock::idle_looks);
    if (idlest.idle_looks <= kIdleLooks) return nullptr;
    give_back_unless([&](const Stock& stock) { return &stock != &idlest; });
  }
  watch_idle();
  return &stocks_.emplace_back(Stock{length, config});
}

void SpareGrants::give_back_unless(const std::function<bool(const Stock&)>& keeps) {
  stocks_.remove_if([&](const Stock& stock) {
    if (keeps(stock)) return false;
    for (const Grant& grant : stock.ready) session_.release(grant.id);
    return true;
  });
  if (stocks_.empty()) timer_.cancel();
}

void SpareGrants::watch_idle() {
  if (timer_.is_set()) return;
  timer_.after(kLookEveryMs, [this] {
    const size_t most_looks = in_cache ? kIdleLooksInCache : kIdleLooks;
    give_back_unless(
        [&](const Stock& stock) { return stock.idle_looks < most_looks && stock.depth > 0; });
    for (Stock& stock : stocks_) {
      stock.idle_looks++;
      stock.refused = false;
    }
    if (!stocks_.empty()) watch_idle();
  });
}

}  // namespace torte::client
