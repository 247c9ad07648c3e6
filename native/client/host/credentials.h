// A client's token and TLS material: what it was given, and otherwise the environment's. Files are
// read again as they change, and a bad edit leaves the last good contents in force. No error shows
// a value, since any of them may be a secret. Once made, it belongs to the client's loop.
#pragma once

#include <functional>
#include <map>

#include "client/error.h"
#include "client/host/tls_material.h"
#include "client/host/warnings.h"

namespace torte::client {

class Credentials {
 public:
  // Throws as TlsMaterial does.
  explicit Credentials(const torte_client_options& given);

  // Empty if there is none.
  std::string token() const { return tokens_.empty() ? "" : tokens_[0]; }
  bool has_token_file() const { return token_file_.has_value(); }
  // Earlier tokens go too, since the Master's file may change later than this one.
  std::vector<pb::CallStartMetadataEntry> metadata() const;
  // With none, calls are in plain text.
  const std::optional<TlsMaterial>& tls() const { return tls_; }

  void reload_token(Warnings& warnings);
  void reload_tls(Warnings& warnings);

 private:
  void reload(const std::string& what, Warnings& warnings, const std::function<void()>& read);

  std::optional<std::string> token_file_;
  // The newest first.
  std::vector<std::string> tokens_;
  std::optional<TlsMaterial> tls_;
  // What has been warned of, so that it is said once.
  std::map<std::string, std::string> problems_;
};

}  // namespace torte::client
