// The ways in which a server can be in reach and yet of no use until somebody changes something.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "c_abi/torte_client.h"

namespace torte::client {

struct Mismatch {
  torte_code code;
  // Follows the Master's name in a sentence.
  std::string text;
};

inline Mismatch older_master() {
  return {TORTE_UNSUPPORTED,
          "speaks only gRPC, so it is of a release older than this client, or is behind a proxy "
          "for HTTP/2: upgrade the Masters first"};
}

// By the first bytes from a server, which are not the preface.
inline std::optional<Mismatch> mismatch_of_greeting(std::string_view bytes) {
  constexpr std::string_view kTlsAlert = "\x15\x03";
  constexpr char kHttp2Settings = 4, kHttp2GoAway = 7;
  if (bytes.starts_with(kTlsAlert)) {
    return Mismatch{TORTE_DENIED,
                    "speaks TLS: give tls=torte.Tls(ca=...), or tls=True for a public authority"};
  }
  const bool http2 =
      bytes.size() > 3 && bytes[0] == 0 && (bytes[3] == kHttp2Settings || bytes[3] == kHttp2GoAway);
  return http2 ? std::optional(older_master()) : std::nullopt;
}

}  // namespace torte::client
