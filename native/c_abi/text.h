// Escapes the strings that the C ABI returns. Messages quote what callers and peers sent, which may
// be any bytes, and yet all of it is valid UTF-8 and valid JSON.
#pragma once

#include <map>
#include <span>
#include <string>
#include <string_view>

#include "engine/transfer.h"

namespace torte::c_abi {

// Removes the first character of a text that is not empty. A byte that begins none gives U+FFFD.
std::string_view take_character(std::string_view& text);

std::string json_string(std::string_view text);

// As torte_collect gives them. Each result's id is its index in the batch.
std::string json_results(std::span<const Result> results);

// As torte_report gives it.
std::string json_report(const std::map<std::string, uint64_t>& bytes_by_transport,
                        std::span<const std::string> fallbacks);

}  // namespace torte::c_abi
