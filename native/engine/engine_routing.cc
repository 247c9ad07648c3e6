// Where a request goes, and where it goes next. It tries each copy once, and for each copy the
// transports in order, so it always ends. This runs on whichever thread holds the request.
#include <algorithm>
#include <tuple>

#include "engine/engine.h"
#include "engine/medium.h"

namespace torte {
namespace {

bool blames_peer(Cause cause) {
  return cause == Cause::unreachable || cause == Cause::stalled || cause == Cause::denied ||
         cause == Cause::fenced;
}

Outcome check_route(const Copy& copy, Time now) {
  if (!copy.route || copy.route->removed()) {
    return {Cause::unknown_segment, "the segment is not, or no longer, in the cluster"};
  }
  if (!within(copy.target_offset, copy.length, copy.route->segment().size_bytes)) {
    return {Cause::out_of_range, "the request reaches past the end of the segment"};
  }
  if (!copy.route->pick(0, now)) {
    return {Cause::no_transport, "none of the allowed transports reaches the segment"};
  }
  return {};
}

// Lower is better.
auto distance_of(const Copy& copy, Time now) {
  const auto transport = copy.route ? copy.route->pick(0, now) : std::nullopt;
  if (!transport) return std::tuple(false, copy.rank, kMaxTransports, std::chrono::nanoseconds());
  return std::tuple(copy.route->avoided(now), copy.rank, *transport,
                    copy.route->channel(*transport).latency());
}

}  // namespace

Copy* Engine::best_copy(const Request& request, Time now) {
  Copy* best = nullptr;
  for (size_t i = 0; i < request.copies_.size(); i++) {
    if (request.failed_copies_ >> i & 1) continue;
    Copy& copy = request.copies_[i];
    if (!best || distance_of(copy, now) < distance_of(*best, now)) best = &copy;
  }
  return best;
}

bool Engine::route(Request& request, Time now) {
  Transfer& transfer = *request.transfer_;
  while (!transfer.given_up()) {
    request.copy_ = best_copy(request, now);
    if (request.copy_) {
      Outcome outcome = check_route(*request.copy_, now);
      if (outcome.ok()) {
        request.transport_ = *request.copy_->route->pick(0, now);
        return true;
      }
      fail_copy(request, std::move(outcome));
      continue;
    }
    if (request.is_write()) {
      // The other copies rely on this one's checksums.
      request.sum();
      transfer.failed = true;
    } else if (!transfer.failed.exchange(true)) {
      sweep_routes(transfer);
    }
    break;
  }
  end(request);
  return false;
}

void Engine::settle(Request& request, Outcome outcome) {
  Route& used = *request.copy_->route;
  if (outcome.ok()) {
    moved_bytes_[request.transport_].fetch_add(request.length(), std::memory_order_relaxed);
    used.note_success(request.transport_);
    return end(request);
  }

  const Time now = Clock::now();
  request.rewind();
  request.breaks = 0;
  if (outcome.declined) {
    used.note_decline(request.transport_);
    if (const auto next = used.pick(request.transport_ + 1, now)) {
      // Now that this copy is known to be further away, another may be nearer.
      if (best_copy(request, now) == request.copy_) {
        request.transport_ = *next;
      } else if (!route(request, now)) {
        return;
      }
      return resubmit(request);
    }
  }

  if (blames_peer(outcome.cause)) used.note_peer_failure();
  if (outcome.cause == Cause::canceled && !request.transfer_->given_up()) {
    outcome.cause = Cause::unknown_segment;
    outcome.message = "the segment was removed";
  }
  if (outcome.cause != Cause::canceled || outcome.connection_id != 0) {
    fail_copy(request, std::move(outcome));
  }
  if (route(request, now)) resubmit(request);
}

void Engine::sweep_routes(const Transfer& transfer) {
  for (const Copy& copy : transfer.copies) {
    if (copy.route) copy.route->sweep();
  }
}

void Engine::resubmit(Request& request) {
  const std::shared_ptr<Route> held = request.copy_->route;
  Request* const one[] = {&request};
  held->channel(request.transport_).submit(one, RunOn::background);
}

void Engine::fail_copy(Request& request, Outcome outcome) {
  const Copy& copy = *request.copy_;
  request.failed_copies_ |= uint64_t{1} << (&copy - request.copies_.data());
  std::lock_guard lock(mutex_);
  auto& faults = request.transfer_->faults;
  const bool reported = std::any_of(faults.rbegin(), faults.rend(), [&](const Fault& fault) {
    return fault.segment_id == copy.segment_id && fault.target_offset == copy.target_offset &&
           fault.outcome.cause == outcome.cause &&
           fault.outcome.connection_id == outcome.connection_id;
  });
  if (!reported) faults.push_back({std::move(outcome), copy.segment_id, copy.target_offset});
}

void Engine::end(Request& request) {
  Transfer& transfer = *request.transfer_;
  transfer.device_stage ? transfer.device_stage->take_back(request) : retire(transfer, 1);
}

void Engine::retire(Transfer& transfer, size_t requests) {
  if ((transfer.unfinished -= requests) == 0) publish(transfer);
}

}  // namespace torte
