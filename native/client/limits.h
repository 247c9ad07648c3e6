// The sizes, counts and queues that a user can fill. They are those of packages/protocol/limits.ts.
#pragma once

#include <cstddef>
#include <cstdint>

namespace torte::client {

constexpr uint64_t kKiB = 1 << 10;
constexpr uint64_t kMiB = 1 << 20;
constexpr uint64_t kGiB = 1 << 30;

constexpr uint32_t kSessionVersion = 1;

constexpr size_t kMaxKeyBytes = 1024;
constexpr uint64_t kMaxObjectBytes = 256 * kGiB;
constexpr uint64_t kMaxShardBytes = 16 * kMiB;
constexpr uint64_t kMaxAllocationBytes = kGiB;
// The Master counts in JavaScript's numbers.
constexpr uint64_t kMaxCount = (uint64_t{1} << 53) - 1;

constexpr size_t kMaxMessageBytes = 256 * kMiB;
constexpr size_t kMaxOperationsPerMessage = 1024;
constexpr size_t kMaxKeysPerExists = 4096;
constexpr size_t kMaxItemsPerCall = 65'536;
constexpr size_t kMaxBuffersPerItem = 65'536;
// Of one item's buffers, once the strided ones are spelt out.
constexpr size_t kMaxPiecesPerItem = 1 << 20;
constexpr size_t kMaxCachedPlans = 65'536;
constexpr size_t kMaxOpenStreams = 65'536;
constexpr size_t kMaxPathFaults = 256;
constexpr size_t kMaxReportedFallbacks = 8;
constexpr size_t kMaxTokensPresented = 4;
constexpr size_t kMaxWarnings = 64;

// Tasks past these two wait in the client.
constexpr size_t kMaxRunningTasks = 4096;
constexpr uint64_t kMaxRunningBytes = 256 * kMiB;
constexpr size_t kMaxUnfinishedTasks = 1'000'000;

}  // namespace torte::client
