// CRC-32C, alone or fused with a copy. The fastest kernel that the CPU has is chosen at run time.
// Every function may be called from any thread.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace torte {

// Continues `crc`, which is 0 at the start or the result of an earlier call, over `bytes`.
uint32_t crc32c(uint32_t crc, std::span<const std::byte> bytes);

// Whether a copy's destination is worth keeping in the cache.
enum class Store { cached, streaming };

// Copies `from` to `to` and continues `crc` over the very bytes that it stored, even if another
// process is changing `from`. Streaming stores must be followed by fence_streaming_stores().
uint32_t copy_crc32c(uint32_t crc, std::byte* to, std::span<const std::byte> from, Store store);

// Makes this thread's streaming stores visible to others as memcpy's would be. It waits for memory,
// so a run of small copies shares one.
inline void fence_streaming_stores() {
  // On other CPUs, the barrier that publishes ordinary stores orders these too.
#if defined(__x86_64__)
  asm volatile("sfence" ::: "memory");
#endif
}

}  // namespace torte
