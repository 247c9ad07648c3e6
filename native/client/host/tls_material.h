// A client's certificates and key: read, checked to fit together, and ready for handshakes.
#pragma once

#include <optional>

#include "client/host/openssl.h"

namespace torte::client {

// Each PEM is the path of a file, or PEM itself.
struct TlsSettings {
  std::optional<std::string> ca;
  std::optional<std::string> cert;
  std::optional<std::string> key;
  std::optional<std::string> server_name;
};

class TlsMaterial {
 public:
  // Throws std::invalid_argument for bad settings or files, and Refusal if there is no OpenSSL.
  explicit TlsMaterial(const TlsSettings& settings);

  // Takes up files that have changed. If it throws, the old contents stay in force.
  void reload();

  // A handshake that has begun keeps the one that it began with.
  SslContext* context() const { return context_.get(); }
  bool has_certificate() const { return pems_.cert.has_value(); }
  const std::optional<std::string>& server_name() const { return server_name_; }

 private:
  struct Pem {
    // Such as "TLS key".
    std::string kind;
    // None if it was given as text.
    std::optional<std::string> path;
    std::string text;

    bool operator==(const Pem&) const = default;
    // For errors.
    std::string name() const;
  };
  struct Pems {
    std::optional<Pem> ca, cert, key;
    bool operator==(const Pems&) const = default;
  };

  static std::optional<Pem> read_pem(const std::optional<std::string>& source, const char* kind);
  Owned<SslContext> make_context(const Pems& pems) const;

  const std::optional<std::string> server_name_;
  const bool trusts_system_;
  Pems pems_;
  Owned<SslContext> context_;
};

}  // namespace torte::client
