#include "client/host/tokens.h"

#include <algorithm>
#include <set>
#include <stdexcept>

#include "client/host/text_file.h"

namespace torte::client {
namespace {

constexpr size_t kMaxTokens = 1024;
constexpr size_t kMaxTokenBytes = 1024;
constexpr const char* kTokenRule =
    "a token is 1 to 1024 printable ASCII characters, with no spaces";
constexpr const char* kLineRule =
    ": write ROLE[,ROLE] TOKEN, where a role is one of client, provider, admin, monitor";

struct TokenLine {
  size_t number;
  // The words before the token, each followed by a comma.
  std::string roles;
  std::string_view token;
};

bool is_token(std::string_view text) {
  return !text.empty() && text.size() <= kMaxTokenBytes &&
         std::ranges::all_of(text, [](char each) { return each >= '!' && each <= '~'; });
}

bool is_role(const std::string& name) {
  return name == "client" || name == "provider" || name == "admin" || name == "monitor";
}

std::set<std::string> names_in(std::string_view list) {
  std::set<std::string> names;
  for (const std::string_view name : split_at(',', list)) {
    if (!name.empty()) names.insert(lower_case(name));
  }
  return names;
}

std::vector<TokenLine> token_lines(std::string_view text) {
  std::vector<TokenLine> lines;
  size_t number = 0;
  for (const std::string_view whole : split_at('\n', text)) {
    TokenLine line{++number};
    for (const std::string_view word : split_at(' ', whole)) {
      if (word.starts_with('#')) break;
      if (word.empty()) continue;
      if (!line.token.empty()) line.roles.append(line.token) += ',';
      line.token = word;
    }
    if (!line.token.empty()) lines.push_back(std::move(line));
  }
  return lines;
}

// Empty if it has none.
std::string line_problem(const TokenLine& line, bool alone) {
  const std::string_view token = line.token;
  const std::string rule = kLineRule;
  if (std::ranges::all_of(names_in(token), is_role))
    return "the line does not end in a token" + rule;
  if (!is_token(token)) return kTokenRule;
  if (token.size() > 1 && token[0] == token.back() && (token[0] == '"' || token[0] == '\'')) {
    return "the token is in quotes: write it without them";
  }
  if (line.roles.empty()) {
    if (is_role(lower_case(token.substr(0, token.find_first_of(":=,"))))) {
      return "a space must follow the roles" + rule;
    }
    return alone ? "" : "a token without roles must be the only one in its file" + rule;
  }
  const std::set names = names_in(line.roles);
  if (!names.empty() && std::ranges::all_of(names, is_role)) return "";
  return "what comes before the token is not a list of roles" + rule;
}

}  // namespace

std::string check_token(std::string_view token) {
  if (!is_token(trimmed(token))) throw std::invalid_argument(kTokenRule);
  return std::string(trimmed(token));
}

std::string read_token(const std::string& path) {
  const std::string text = read_text_file(path, "token file");
  const std::vector lines = token_lines(text);
  if (lines.empty() || lines.size() > kMaxTokens) {
    throw std::invalid_argument(shown_path(path) + " must hold 1 to 1024 tokens, and has " +
                                std::to_string(lines.size()) + kLineRule);
  }
  std::set<std::string_view> of_clients;
  for (const TokenLine& line : lines) {
    if (const std::string problem = line_problem(line, lines.size() == 1); !problem.empty()) {
      throw std::invalid_argument(shown_path(path) + ":" + std::to_string(line.number) + ": " +
                                  problem);
    }
    const std::set names = names_in(line.roles);
    if (names.contains("client") || names.contains("admin")) of_clients.insert(line.token);
  }
  for (const TokenLine& line : lines) {
    if (of_clients.contains(line.token)) return std::string(line.token);
  }
  return std::string(lines[0].token);
}

}  // namespace torte::client
