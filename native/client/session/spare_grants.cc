#include "client/session/spare_grants.h"

#include "client/limits.h"

namespace torte::client {
namespace {

constexpr size_t kMaxStocks = 4;
constexpr size_t kMaxDepth = 512;
constexpr uint64_t kMaxStockBytes = 64 * kMiB;
constexpr size_t kPutsBeforeAsking = 8;
constexpr double kIdleStockMs = 100;

}  // namespace

std::optional<Grant> SpareGrants::take(uint64_t length, const pb::ReplicateConfig& config) {
  Stock* stock = stock_for(length, config);
  if (!stock) return std::nullopt;
  stock->used = true;
  if (++stock->puts < kPutsBeforeAsking || stock->refused) return std::nullopt;
  std::optional<Grant> grant;
  if (stock->ready.empty()) {
    stock->depth = std::min({2 * stock->depth, kMaxDepth, size_t{kMaxStockBytes / length}});
  } else {
    grant = std::move(stock->ready.front());
    stock->ready.pop_front();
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
    stock.refused |= result.failure.has_value();
    if (!result.failure) stock.ready.push_back({result.id, std::move(result.plan)});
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
  if (length > kMaxShardBytes || stocks_.size() == kMaxStocks) return nullptr;
  watch_idle();
  return &stocks_.emplace_back(Stock{length, config});
}

void SpareGrants::give_back_unless(bool (*keeps)(const Stock&)) {
  stocks_.remove_if([&](const Stock& stock) {
    if (keeps(stock)) return false;
    for (const Grant& grant : stock.ready) session_.release(grant.id);
    return true;
  });
  if (stocks_.empty()) timer_.cancel();
}

void SpareGrants::watch_idle() {
  if (timer_.is_set()) return;
  timer_.after(kIdleStockMs, [this] {
    give_back_unless([](const Stock& stock) { return stock.used && !stock.refused; });
    for (Stock& stock : stocks_) stock.used = false;
    if (!stocks_.empty()) watch_idle();
  });
}

}  // namespace torte::client
