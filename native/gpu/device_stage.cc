#include "gpu/device_stage.h"

#include <algorithm>

#include "engine/engine.h"
#include "gpu/vram_staging.h"
#include "rdma/rdma.h"

namespace torte {

DeviceStage::DeviceStage(int device)
    : device_(device),
      staging_(kSlots * kPieceBytes, -1),
      pinning_(device, staging_.bytes()),
      declared_(rdma::declare_memory(staging_.bytes())) {
  for (size_t slot = 0; slot < kSlots; slot++) free_slots_.push_back(slot);
  thread_ = std::thread([this] { work(); });
}

DeviceStage::~DeviceStage() {
  {
    std::lock_guard lock(mutex_);
    stopping_ = true;
    wake_.notify_one();
  }
  thread_.join();
}

void DeviceStage::admit(Transfer& transfer) {
  transfer.on_one_device = std::ranges::all_of(
      transfer.spans, [&](const SourceSpan& span) { return span.device == device_; });
  std::lock_guard lock(mutex_);
  admitted_.push_back(&transfer);
  // It may have been canceled already.
  sweep_due_ |= transfer.canceled;
  wake_.notify_one();
}

void DeviceStage::take_back(Request& request) {
  std::lock_guard lock(mutex_);
  returned_slots_.push_back(slot_of(request));
  sweep_due_ |= request.transfer_->given_up();
  wake_.notify_one();
}

VramSlot DeviceStage::vram_for(const Request& request) const {
  return request.is_write() ? windows_[slot_of(request)].vram : take_vram(*request.transfer_);
}

VramSlot DeviceStage::take_vram(const Transfer& transfer) const {
  VramStaging* staging = transfer.on_one_device ? VramStaging::of(device_) : nullptr;
  return staging ? staging->take() : nullptr;
}

void DeviceStage::verify(Request& request, VramSlot vram) {
  std::lock_guard lock(mutex_);
  arrivals_.emplace_back(slot_of(request), std::move(vram));
  wake_.notify_one();
}

void DeviceStage::sweep() {
  std::lock_guard lock(mutex_);
  sweep_due_ = true;
  wake_.notify_one();
}

void DeviceStage::work() {
  become_background_thread("torte-gpu");
  while (await_work()) {
    std::vector<size_t> round;
    for (; !landed_slots_.empty() && round.size() < kWindowsPerRound; landed_slots_.pop_front()) {
      round.push_back(landed_slots_.front());
    }
    open_windows(round);
    copy(round);
    for (const size_t slot : round) {
      const Transfer& transfer = *windows_[slot].transfer;
      if (windows_[slot].unverified) {
        finish_verifying(slot);
      } else if (transfer.opcode == Opcode::write && !transfer.device_failed) {
        send(slot);
      } else {
        close(slot);
      }
    }
  }
}

bool DeviceStage::await_work() {
  std::unique_lock lock(mutex_);
  wake_.wait(lock, [&] {
    return stopping_ || sweep_due_ || !admitted_.empty() || !returned_slots_.empty() ||
           !arrivals_.empty() || !landed_slots_.empty() ||
           (!waiting_.empty() && !free_slots_.empty());
  });
  if (stopping_) return false;
  for (Transfer* transfer : std::exchange(admitted_, {})) {
    waiting_.push_back({transfer, transfer->requests});
  }
  for (auto& [slot, vram] : std::exchange(arrivals_, {})) {
    windows_[slot].vram = std::move(vram);
    windows_[slot].unverified = true;
    landed_slots_.push_back(slot);
  }
  const auto returned = std::exchange(returned_slots_, {});
  const bool sweeps = std::exchange(sweep_due_, false);
  lock.unlock();

  for (const size_t slot : returned) {
    Window& window = windows_[slot];
    if (--window.in_transports > 0) continue;
    window.transfer->opcode == Opcode::read ? landed_slots_.push_back(slot) : close(slot);
  }
  if (sweeps) drop_unwanted();
  return true;
}

void DeviceStage::drop_unwanted() {
  for (const Waiting& each : std::exchange(waiting_, {})) {
    if (each.transfer->given_up() || each.transfer->device_failed) {
      each.transfer->engine->retire(*each.transfer, each.requests.size());
    } else {
      waiting_.push_back(each);
    }
  }
}

// Transfers take turns, so that a small one does not wait for the whole of a large one.
void DeviceStage::open_windows(std::vector<size_t>& round) {
  for (size_t writes = 0; writes < kWindowsPerRound && !waiting_.empty() && !free_slots_.empty();) {
    const auto [transfer, rest] = waiting_.front();
    waiting_.pop_front();
    size_t count = 1;
    while (count < rest.size() && rest[count].source_offset_ == rest[0].source_offset_) count++;
    if (count < rest.size()) waiting_.push_back({transfer, rest.subspan(count)});

    const size_t slot = free_slots_.back();
    free_slots_.pop_back();
    windows_[slot] = {transfer, rest.first(count), count};
    if (transfer->opcode == Opcode::read) {
      send(slot);
    } else {
      if (wants_vram(windows_[slot])) windows_[slot].vram = take_vram(*transfer);
      round.push_back(slot);
      writes++;
    }
  }
}

bool DeviceStage::wants_vram(const Window& window) const {
  return std::ranges::any_of(window.requests, [now = Clock::now()](const Request& request) {
    const auto& route = request.copies_.front().route;
    const auto transport = route ? route->pick(0, now) : std::nullopt;
    return transport && route->channel(*transport).sends_vram();
  });
}

void DeviceStage::copy(const std::vector<size_t>& round) {
  std::map<int, std::set<size_t>> slots_by_device;
  for (const size_t slot : round) {
    // A read that failed has given its transfer up, so what is copied has been verified.
    if (windows_[slot].transfer->given_up()) continue;
    try {
      start_copies(slot, slots_by_device);
    } catch (const Refusal& error) {
      fail(slot, error);
    }
  }
  for (const auto& [device, slots] : slots_by_device) {
    try {
      streams_.at(device).wait();
    } catch (const Refusal& error) {
      for (const size_t slot : slots) fail(slot, error);
    }
  }
}

void DeviceStage::start_copies(size_t slot, std::map<int, std::set<size_t>>& slots_by_device) {
  const auto stream_of = [&](int device) -> cuda::CopyStream& {
    auto& stream = streams_.try_emplace(device, device).first->second;
    stream.follow_producers();
    slots_by_device[device].insert(slot);
    return stream;
  };
  const Window& window = windows_[slot];
  const Request& request = window.requests.front();
  std::byte* const host = memory_of(slot);
  std::byte* const vram = window.vram.get();
  if (window.unverified) {
    if (request.sums_) stream_of(device_).start_to_host(host, {vram, request.length()});
    return;
  }

  const auto& spans = window.transfer->spans;
  const uint64_t begin = request.source_offset_;
  const uint64_t end = begin + request.length();
  auto span = std::ranges::partition_point(
      spans, [&](const SourceSpan& each) { return each.offset + each.bytes.size() <= begin; });
  for (; span != spans.end() && span->offset < end; ++span) {
    const uint64_t from = std::max(begin, span->offset);
    const uint64_t to = std::min(end, span->offset + span->bytes.size());
    const auto theirs = span->bytes.subspan(from - span->offset, to - from);
    const size_t at = from - begin;
    auto& stream = stream_of(span->device);
    if (request.is_write()) {
      vram ? stream.start_within(vram + at, theirs) : stream.start_to_host(host + at, theirs);
    } else if (vram) {
      stream.start_within(theirs.data(), {vram + at, theirs.size()});
    } else {
      stream.start_to_device(theirs, host + at);
    }
  }
  // From the slot and not from the caller, so that what is summed is what is sent.
  if (vram && request.is_write()) stream_of(device_).start_to_host(host, {vram, request.length()});
}

void DeviceStage::finish_verifying(size_t slot) {
  Window& window = windows_[slot];
  Request& request = window.requests.front();
  window.unverified = false;
  if (window.transfer->given_up()) return request.drop();
  request.landed(request.length());
  // The next copy may arrive in host memory.
  if (request.corrupt_) window.vram.reset();
  request.finish({});
}

void DeviceStage::fail(size_t slot, const std::exception& error) {
  Transfer& transfer = *windows_[slot].transfer;
  if (std::exchange(transfer.device_failed, true)) return;
  transfer.engine->fail(transfer, {Cause::device, error.what()});
  drop_unwanted();
}

void DeviceStage::send(size_t slot) {
  const Window& window = windows_[slot];
  for (Request& request : window.requests) {
    request.staged_ = memory_of(slot);
    window.transfer->engine->dispatch(request);
  }
}

void DeviceStage::close(size_t slot) {
  Window& window = windows_[slot];
  window.vram.reset();
  free_slots_.push_back(slot);
  window.transfer->engine->retire(*window.transfer, window.requests.size());
}

}  // namespace torte
