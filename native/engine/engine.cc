// The engine's bookkeeping: segments, transfers and results. Routing is in engine_routing.cc.
#include "engine/engine.h"

#include <algorithm>
#include <stdexcept>

namespace torte {

Engine::Engine(const EngineOptions& options, std::function<void()> on_results)
    : on_results_(std::move(on_results)),
      copy_pool_(options.threads),
      loops_(options.threads, "torte-io"),
      transports_(make_transports(options, loops_, copy_pool_)) {}

Engine::~Engine() {
  forget_everything();
  flush();
  {
    std::unique_lock lock(mutex_);
    idle_.wait(lock, [&] { return transfers_.empty(); });
  }
  device_stages_.clear();
  copy_pool_.stop();
  loops_.stop();
}

void Engine::set_identity(const Identity& identity) {
  forget_everything();
  identity_ = identity;
}

void Engine::forget_everything() {
  {
    std::lock_guard lock(mutex_);
    for (auto& [id, transfer] : transfers_) transfer->canceled = true;
  }
  for (auto& [id, route] : routes_) route->remove();
  routes_.clear();
  for (auto& [device, stage] : device_stages_) stage.sweep();
}

void Engine::add_segment(const RemoteSegment& segment) {
  const auto known = routes_.find(segment.id);
  if (known != routes_.end() && known->second->segment() == segment) return;
  remove_segment(segment.id);
  std::vector<std::unique_ptr<Channel>> channels;
  for (auto& transport : transports_) channels.push_back(transport->open(identity_, segment));
  routes_[segment.id] = std::make_shared<Route>(segment, std::move(channels), health_of(segment));
}

std::shared_ptr<PeerHealth> Engine::health_of(const RemoteSegment& segment) {
  std::erase_if(health_, [](const auto& entry) { return entry.second.expired(); });
  auto& shared = health_[{segment.data_address, segment.credential}];
  auto health = shared.lock();
  if (!health) shared = health = std::make_shared<PeerHealth>();
  return health;
}

void Engine::remove_segment(uint32_t id) {
  if (const auto entry = routes_.extract(id)) entry.mapped()->remove();
}

void Engine::stage(const TransferSpec& spec) {
  auto transfer = std::make_unique<Transfer>(this, spec);
  if (!transfer->requests.empty()) transfer->device_stage = device_stage_for(spec);
  std::lock_guard lock(mutex_);
  const auto [entry, added] = transfers_.try_emplace(spec.id, std::move(transfer));
  if (!added) throw std::invalid_argument("a transfer with this id is still pending");
  staged_.push_back(entry->second.get());
}

void Engine::unstage() {
  std::lock_guard lock(mutex_);
  for (const Transfer* transfer : std::exchange(staged_, {})) transfers_.extract(transfer->id);
}

void Engine::flush(uint64_t caller_bytes) {
  struct Batch {
    // The last request may finish, and free its transfer, while submit() is still running.
    std::shared_ptr<Route> route;
    std::vector<Request*> requests;
  };
  std::unordered_map<Channel*, Batch> batches;
  const Time now = Clock::now();
  uint64_t total_bytes = 0;
  for (Transfer* transfer : std::exchange(staged_, {})) {
    if (transfer->requests.empty()) {
      publish(*transfer);
      continue;
    }
    for (Copy& copy : transfer->copies) {
      const auto known = routes_.find(copy.segment_id);
      if (known != routes_.end()) copy.route = known->second;
    }
    if (transfer->device_stage) {
      transfer->device_stage->admit(*transfer);
      continue;
    }
    for (Request& request : std::span(transfer->requests)) {
      if (!route(request, now)) continue;
      Batch& batch = batches[&request.copy_->route->channel(request.transport_)];
      if (!batch.route) batch.route = request.copy_->route;
      batch.requests.push_back(&request);
      total_bytes += request.length();
    }
  }
  const RunOn run_on = total_bytes <= caller_bytes ? RunOn::caller : RunOn::background;
  for (auto& [channel, batch] : batches) channel->submit(batch.requests, run_on);
}

void Engine::cancel(uint64_t id) {
  std::set<std::shared_ptr<Route>> routes;
  {
    std::lock_guard lock(mutex_);
    const auto found = transfers_.find(id);
    if (found == transfers_.end() || found->second->canceled.exchange(true)) return;
    if (found->second->device_stage) found->second->device_stage->sweep();
    for (const Copy& copy : found->second->copies) {
      if (copy.route) routes.insert(copy.route);
    }
  }
  for (const auto& route : routes) route->sweep();
}

void Engine::publish(Transfer& transfer) {
  std::unique_lock lock(mutex_);
  const State state = transfer.canceled ? State::canceled
                      : transfer.failed ? State::failed
                                        : State::complete;
  results_.push_back({transfer.id, state, std::move(transfer.faults)});
  const bool first = results_.size() == 1;
  // Freed after the lock is released, since it may hold the last reference to a route.
  const auto entry = transfers_.extract(transfer.id);
  if (transfers_.empty()) idle_.notify_all();
  lock.unlock();
  if (first) on_results_();
}

std::vector<Result> Engine::take_results() {
  std::lock_guard lock(mutex_);
  return std::exchange(results_, {});
}

std::map<std::string, uint64_t> Engine::bytes_by_transport() const {
  std::map<std::string, uint64_t> bytes;
  for (size_t i = 0; i < transports_.size(); i++) bytes[transports_[i]->name()] = moved_bytes_[i];
  return bytes;
}

Channel* Engine::channel_of(uint32_t segment_id, std::string_view transport) const {
  const auto known = routes_.find(segment_id);
  if (known == routes_.end()) {
    throw Refusal("NOT_FOUND", "there is no segment " + std::to_string(segment_id));
  }
  for (size_t i = 0; i < transports_.size(); i++) {
    if (transports_[i]->name() == transport && known->second->has_channel(i)) {
      return &known->second->channel(i);
    }
  }
  return nullptr;
}

std::vector<std::string> Engine::fallbacks() const {
  std::vector<std::string> all;
  for (const auto& transport : transports_) {
    std::ranges::move(transport->fallbacks(), std::back_inserter(all));
  }
  return all;
}

const char* Engine::transport_of(uint32_t segment_id) const {
  const auto known = routes_.find(segment_id);
  const auto used = known == routes_.end() ? std::nullopt : known->second->last_used();
  return used ? transports_[*used]->name() : nullptr;
}

}  // namespace torte
