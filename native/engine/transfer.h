// A transfer, checked and cut into requests. packages/engine/transfer.ts states what the fields
// mean.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "engine/request.h"

namespace torte {

class DeviceStage;
class Engine;
class Route;

constexpr uint32_t kChecksumSpanBytes = 64 << 10;
// Small enough that a 1 MiB value uses two threads, and that nothing waits long behind one.
constexpr uint32_t kPieceBytes = 512 << 10;
constexpr size_t kMaxCopies = 64;
constexpr uint64_t kMaxWindowBytes = uint64_t{1} << 40;

enum class Opcode : uint32_t { read = 1, write = 2 };

struct TransferSpec {
  uint64_t id = 0;
  Opcode opcode = Opcode::read;
  // Read only during Engine::stage. The buffers and checksums are used until the result.
  std::span<const std::byte> plan;
  uint64_t start = 0;
  uint64_t length = 0;
  std::vector<std::span<std::byte>> buffers;
  std::optional<std::span<std::byte>> checksums;
  // Empty for host memory. Otherwise the GPU of each buffer, whose span the CPU cannot follow.
  std::vector<int> devices = {};
};

struct Fault {
  Outcome outcome;
  uint32_t segment_id;
  uint64_t target_offset;
};

enum class State { complete, failed, canceled };

// The names are those of packages/engine/transfer.ts.
constexpr const char* name_of(State state) {
  constexpr const char* kNames[] = {"COMPLETE", "FAILED", "CANCELED"};
  return kNames[static_cast<int>(state)];
}

struct Result {
  uint64_t id;
  State state;
  std::vector<Fault> faults;

  bool clean() const { return state == State::complete && faults.empty(); }
};

// One entry of the plan.
struct Copy {
  uint64_t source_offset;
  uint64_t target_offset;
  uint32_t length;
  uint32_t segment_id;
  uint32_t rank;
  // Null if the engine does not know the segment.
  std::shared_ptr<Route> route;
};

struct SourceSpan {
  uint64_t offset;
  std::span<std::byte> bytes;
  // Means nothing for host memory.
  int device;
};

// Fixed once started, but for the atomics, and the faults, which the engine's mutex guards.
struct Transfer {
  // Throws std::invalid_argument for a malformed transfer.
  Transfer(Engine* owner, const TransferSpec& spec);

  // A failed WRITE carries on, so that every copy without a fault is known to be whole.
  bool given_up() const { return canceled || (failed && opcode == Opcode::read); }

  Engine* const engine;
  const uint64_t id;
  const Opcode opcode;
  const uint64_t length;
  const std::optional<std::span<std::byte>> checksums;
  std::vector<Copy> copies;
  std::vector<SourceSpan> spans;
  std::vector<Request> requests;
  // Null for host memory. Only its thread uses `device_failed`.
  DeviceStage* device_stage = nullptr;
  bool device_failed = false;
  bool on_one_device = false;

  std::atomic<size_t> unfinished = 0;
  std::atomic<bool> canceled = false;
  std::atomic<bool> failed = false;
  std::vector<Fault> faults;
};

}  // namespace torte
