// The client's end of one TLS connection. It only turns bytes into bytes: its owner has the socket,
// so OpenSSL never blocks and never raises SIGPIPE. It belongs to the client's loop.
#pragma once

#include "client/host/mismatch.h"
#include "client/host/tls_material.h"

namespace torte::client {

// What is to go out on the socket is appended to `wire`.
class TlsStream {
 public:
  // `host` is as in an address.
  TlsStream(const TlsMaterial& material, std::string_view host);
  TlsStream(const TlsStream&) = delete;

  // Nothing of it goes out until the server has been verified.
  void send(std::string_view plain, std::string& wire);
  // Appends what these bytes complete to `plain`.
  void receive(std::string_view bytes, std::string& plain, std::string& wire);
  // Says that nothing more will be sent. False until all that came before is in `wire`.
  bool finish(std::string& wire);

  // Why the connection is of no more use, once that is so.
  const std::optional<std::string>& failure() const { return failure_; }
  // For a connection that has ended before the server said anything: whether settings are the
  // cause.
  std::optional<Mismatch> mismatch() const;

 private:
  bool is_usable(const OpenSsl& ssl);
  void advance(const OpenSsl& ssl);
  // `result` is that of a call that has not succeeded, perhaps only for want of more bytes.
  void note_failure(const OpenSsl& ssl, int result);
  void take_output(const OpenSsl& ssl, std::string& wire);

  const bool has_certificate_;
  // What the certificate must be for.
  std::string name_;
  Owned<Ssl> connection_;
  // The connection owns these two.
  Bio* input_ = nullptr;
  Bio* output_ = nullptr;
  std::string unsent_;
  bool established_ = false;
  bool finished_ = false;
  bool asked_for_certificate_ = false;
  std::optional<std::string> failure_;
  std::optional<Mismatch> mismatch_;
};

}  // namespace torte::client
