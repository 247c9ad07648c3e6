#include "c_abi/failure.h"

#include <cstdio>
#include <cstring>

#include "c_abi/text.h"
#include "engine/fd.h"

namespace torte::c_abi {

void describe(const std::exception& exception, torte_error* error) noexcept {
  if (!error) return;
  const auto* refusal = dynamic_cast<const Refusal*>(&exception);
  const bool invalid = dynamic_cast<const std::invalid_argument*>(&exception);
  const char* code = refusal ? refusal->code : invalid ? "INVALID" : "UNAVAILABLE";
  std::snprintf(error->code, sizeof error->code, "%s", code);

  const bool exhausted = dynamic_cast<const std::bad_alloc*>(&exception);
  std::string_view rest = exhausted ? "this process is out of memory" : exception.what();
  size_t used = 0;
  while (!rest.empty()) {
    const std::string_view character = take_character(rest);
    if (used + character.size() >= sizeof error->message) break;
    used += character.copy(error->message + used, character.size());
  }
  error->message[used] = '\0';
}

}  // namespace torte::c_abi
