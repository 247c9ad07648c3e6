// Puts Torte's copies after work that the application has queued on its own streams, on the GPU and
// without blocking a thread. Each GPU has one stream of Torte's that waits for every producer named
// so far, and a copy stream waits for that one. Any thread may call these. Failures throw Refusal.
#pragma once

#include <cstdint>

#include "gpu/cuda_api.h"

namespace torte::cuda {

// Copies on this GPU that start from now on come after what `producer` has queued by now.
void add_producer(int device, Stream producer);

// `followed` is the stream's own count of what it already waits for, from 0.
void follow_producers(int device, Stream stream, uint64_t& followed);

}  // namespace torte::cuda
