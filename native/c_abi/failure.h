// Converts C++ exceptions to the C ABI's torte_errors. None crosses the ABI: a call that has no way
// to fail ends the process if it runs out of memory, as the engine's own threads do.
#pragma once

#include <exception>
#include <stdexcept>

#include "c_abi/torte.h"

namespace torte::c_abi {

// `error` may be null.
void describe(const std::exception& exception, torte_error* error) noexcept;

template <typename Value, typename Body>
Value guarded(torte_error* error, Value if_failed, Body body) noexcept {
  try {
    return body();
  } catch (const std::exception& exception) {
    describe(exception, error);
    return if_failed;
  }
}

inline void insist(bool holds, const char* problem) {
  if (!holds) throw std::invalid_argument(problem);
}

}  // namespace torte::c_abi
