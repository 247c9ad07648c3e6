// What can happen to a correct program: a code from the wire contract, and a message that names the
// cause and, where there is one, the remedy.
#pragma once

#include <string>

#include "c_abi/torte_client.h"
#include "client/gen/messages.h"

namespace torte::client {

struct Error {
  // In rising order of doubt that Torte was heard from at all.
  enum class Kind {
    final,
    // Nothing took effect and the cause may pass in a moment, so it is worth trying again.
    transient,
    // No answer came from Torte: the peer is down, out of reach, or something else.
    unreachable,
  };

  torte_code code;
  std::string message;
  Kind kind = Kind::final;

  bool may_pass() const { return kind != Kind::final; }
};

inline Error transient(std::string message) {
  return {TORTE_UNAVAILABLE, std::move(message), Error::Kind::transient};
}

inline Error unreachable(std::string message) {
  return {TORTE_UNAVAILABLE, std::move(message), Error::Kind::unreachable};
}

inline Error error_of(const pb::Failure& failure) {
  const auto number = static_cast<uint32_t>(failure.code);
  const bool known = number > TORTE_OK && number <= TORTE_UNSUPPORTED;
  return {known ? static_cast<torte_code>(number) : TORTE_UNAVAILABLE, failure.message,
          failure.transient ? Error::Kind::transient : Error::Kind::final};
}

inline pb::Failure failure_of(const Error& error) {
  return {static_cast<pb::ErrorCode>(error.code), error.message, error.may_pass()};
}

inline const char* name_of(torte_code code) {
  constexpr const char* kNames[] = {"OK",          "NOT_FOUND", "VERSION_NOT_READY",
                                    "CONFLICT",    "FULL",      "NOT_ENOUGH_PROVIDERS",
                                    "UNAVAILABLE", "CORRUPT",   "TIMEOUT",
                                    "CANCELED",    "INVALID",   "DENIED",
                                    "UNSUPPORTED"};
  return static_cast<size_t>(code) < std::size(kNames) ? kNames[code] : "UNAVAILABLE";
}

}  // namespace torte::client
