// Text that came from callers or peers, and so may be any bytes, made valid UTF-8 and valid JSON.
#pragma once

#include <string>
#include <string_view>

namespace torte {

bool is_utf8(std::string_view text);

// Removes the first character of a text that is not empty. A byte that begins none gives U+FFFD.
std::string_view take_character(std::string_view& text);

std::string json_string(std::string_view text);

// Quotes a key or a name so that no terminal or log reads any of it as a command.
std::string quote_key(std::string_view text);

}  // namespace torte
