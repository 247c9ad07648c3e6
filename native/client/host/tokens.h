// Finds the token that a client presents. Both functions throw std::invalid_argument, and no error
// quotes a word of a token file.
#pragma once

#include <string>
#include <string_view>

namespace torte::client {

// Gives it without the white space around it.
std::string check_token(std::string_view token);

// The first with the client role. Failing that the first, so that the Master says why not.
std::string read_token(const std::string& path);

}  // namespace torte::client
