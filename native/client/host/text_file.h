// Reads a small file that a person saved, whatever the editor did to it. No error quotes the file's
// contents, which may be secret.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace torte::client {

// Tokens and PEM are ASCII, so that is what this gives: lines end in a newline alone, other white
// space is a space, a byte-order mark is gone, and any other character is DEL. `kind` is for
// errors, such as "token file". Throws std::invalid_argument.
std::string read_text_file(const std::string& path, const std::string& kind);

// It is not a pipe or a device, which could block if it were opened again.
bool can_reread(const std::string& path);
// So that it names the same file after a change of directory.
std::string absolute_path(const std::string& path);
// For errors.
std::string shown_path(const std::string& path);

std::string_view trimmed(std::string_view text);
// Empty parts are kept.
std::vector<std::string_view> split_at(char separator, std::string_view text);
std::string lower_case(std::string_view text);

}  // namespace torte::client
