// The simulator's addon has an `operator new` of its own. It counts blocks, so that a leak shows,
// and fills new and freed ones, so that a stray read goes wrong the same way in every run.
#pragma once

#include <cstdint>

namespace torte::client {

int64_t live_heap_blocks();

}  // namespace torte::client
