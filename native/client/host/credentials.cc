#include "client/host/credentials.h"

#include <stdexcept>

#include "client/host/text_file.h"
#include "client/host/tokens.h"

namespace torte::client {
namespace {

using Setting = std::optional<std::string>;

Setting setting_of(const char* text) { return text ? Setting(text) : std::nullopt; }

Setting variable(const char* name) {
  const char* text = getenv(name);
  return setting_of(text && *text ? text : nullptr);
}

bool is_on(const char* name) {
  const std::string text = lower_case(trimmed(variable(name).value_or("false")));
  if (text == "true" || text == "yes" || text == "on" || text == "1") return true;
  if (text == "false" || text == "no" || text == "off" || text == "0") return false;
  throw std::invalid_argument(std::string(name) + " must be true or false");
}

std::optional<TlsSettings> tls_settings_of(const torte_client_options& given) {
  if (given.no_tls) return std::nullopt;
  const torte_tls own = given.tls ? *given.tls : torte_tls{};
  const bool has_pair = own.cert || own.key;
  const bool has_name = own.server_name && *own.server_name;
  const TlsSettings tls{own.ca ? own.ca : variable("TORTE_TLS_CA"),
                        has_pair ? setting_of(own.cert) : variable("TORTE_TLS_CERT"),
                        has_pair ? setting_of(own.key) : variable("TORTE_TLS_KEY"),
                        has_name ? own.server_name : variable("TORTE_TLS_SERVER_NAME")};
  if (given.tls || tls.ca || tls.cert || tls.key || tls.server_name || is_on("TORTE_TLS"))
    return tls;
  return std::nullopt;
}

}  // namespace

Credentials::Credentials(const torte_client_options& given) {
  if (given.token && given.token_file) {
    throw std::invalid_argument("give token or token_file, not both");
  }
  const bool has_own = given.token || given.token_file;
  if (const Setting file = has_own ? setting_of(given.token_file) : variable("TORTE_TOKEN_FILE")) {
    token_file_ = absolute_path(*file);
    tokens_ = {read_token(*token_file_)};
  } else if (const Setting token = has_own ? given.token : variable("TORTE_TOKEN")) {
    tokens_ = {check_token(*token)};
  }
  if (const auto settings = tls_settings_of(given)) tls_.emplace(*settings);
}

std::vector<pb::CallStartMetadataEntry> Credentials::metadata() const {
  if (tokens_.empty()) return {};
  std::vector<pb::CallStartMetadataEntry> entries{{"authorization", "Bearer " + tokens_[0]}};
  std::string earlier;
  for (size_t n = 1; n < tokens_.size(); n++) earlier += (n > 1 ? " " : "") + tokens_[n];
  if (!earlier.empty()) entries.push_back({"torte-earlier-tokens", earlier});
  return entries;
}

void Credentials::reload_token(Warnings& warnings) {
  if (!token_file_ || !can_reread(*token_file_)) return;
  reload("token", warnings, [this] {
    const std::string token = read_token(*token_file_);
    std::erase(tokens_, token);
    tokens_.insert(tokens_.begin(), token);
    if (tokens_.size() > kMaxTokensPresented) tokens_.pop_back();
  });
}

void Credentials::reload_tls(Warnings& warnings) {
  if (tls_) reload("certificates", warnings, [this] { tls_->reload(); });
}

void Credentials::reload(const std::string& what, Warnings& warnings,
                         const std::function<void()>& read) {
  try {
    read();
    problems_.erase(what);
  } catch (const std::exception& problem) {
    if (std::exchange(problems_[what], problem.what()) == problem.what()) return;
    warnings.add("keeping the old " + what + ": " + problem.what());
  }
}

}  // namespace torte::client
