// The CUDA driver, loaded on first use and never unloaded. Any thread may call these. Where there
// is no driver or no GPU they throw Refusal with UNSUPPORTED, and where the driver fails,
// UNAVAILABLE.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "gpu/cuda_api.h"

namespace torte::cuda {

const Api& api();

// Throws unless `status` is success. `what` completes "cannot ...".
void check(Status status, const char* what);

// In the order of their numbers.
std::vector<std::string> device_names();

// The GPU whose memory this is. Throws std::invalid_argument if it is none's.
int device_of(const void* address);

// Throws std::invalid_argument unless `memory` lies within one allocation on that GPU.
void check_device_memory(int device, std::span<const std::byte> memory);

}  // namespace torte::cuda
