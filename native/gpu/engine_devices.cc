// The engine's side of a DeviceStage.
#include "engine/engine.h"
#include "gpu/device_stage.h"

namespace torte {

DeviceStage* Engine::device_stage_for(const TransferSpec& spec) {
  if (spec.devices.empty()) return nullptr;
  for (size_t i = 0; i < spec.buffers.size(); i++) {
    cuda::check_device_memory(spec.devices[i], spec.buffers[i]);
  }
  const int device = spec.devices.front();
  return &device_stages_.try_emplace(device, device).first->second;
}

VramSlot Request::vram() const {
  return staged_ ? transfer_->device_stage->vram_for(*this) : nullptr;
}

void Request::finish_in(VramSlot slot) { transfer_->device_stage->verify(*this, std::move(slot)); }

void Engine::dispatch(Request& request) {
  if (route(request, Clock::now())) resubmit(request);
}

void Engine::fail(Transfer& transfer, Outcome outcome) {
  {
    std::lock_guard lock(mutex_);
    transfer.faults.push_back({std::move(outcome), 0, 0});
  }
  transfer.failed = true;
  sweep_routes(transfer);
}

}  // namespace torte
