// The C interface's options, checked, as the engine takes them. Each throws std::invalid_argument.
#pragma once

#include "c_abi/torte.h"
#include "engine/engine.h"

namespace torte::c_abi {

inline std::string string_of(const char* text) { return text ? text : ""; }

// Of a text with commas, which may be null.
std::vector<std::string> list_of(const char* text);

void check_limit(const char* name, uint32_t value, uint32_t most);

EngineOptions options_of(const torte_options& given);

}  // namespace torte::c_abi
