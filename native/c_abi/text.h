// The JSON that the engine's calls return.
#pragma once

#include <cstring>
#include <map>
#include <span>
#include <string>
#include <string_view>

#include "engine/text.h"
#include "engine/transfer.h"

namespace torte::c_abi {

// For torte_free_text.
template <typename Write>
char* text_for_caller(Write write) noexcept {
  const std::string text = write();
  return std::strcpy(new char[text.size() + 1], text.c_str());
}

// As torte_collect gives them. Each result's id is its index in the batch.
std::string json_results(std::span<const Result> results);

// As torte_report gives it.
std::string json_report(const std::map<std::string, uint64_t>& bytes_by_transport,
                        std::span<const std::string> fallbacks);

}  // namespace torte::c_abi
