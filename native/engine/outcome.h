// How one attempt at one request ended. The names are those of packages/engine/transfer.ts.
#pragma once

#include <cstdint>
#include <string>

namespace torte {

enum class Cause {
  none,
  unreachable,
  stalled,
  no_transport,
  unknown_segment,
  denied,
  fenced,
  out_of_range,
  corrupt,
  io,
  canceled,
  device,
};

constexpr const char* name_of(Cause cause) {
  constexpr const char* kNames[] = {
      "none",   "unreachable",  "stalled", "no-transport", "unknown-segment", "denied",
      "fenced", "out-of-range", "corrupt", "io",           "canceled",        "device"};
  return kNames[static_cast<int>(cause)];
}

struct Outcome {
  Cause cause = Cause::none;
  std::string message = {};
  // Not 0 if written bytes may still land: the connection that the provider must cut off.
  uint64_t connection_id = 0;
  // This transport cannot reach the segment and moved nothing, so the next one may try.
  bool declined = false;

  bool ok() const { return cause == Cause::none; }
};

inline Outcome decline(Cause cause, std::string message) {
  return {.cause = cause, .message = std::move(message), .declined = true};
}

}  // namespace torte
