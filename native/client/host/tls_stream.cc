#include "client/host/tls_stream.h"

#include <utility>

#include "client/limits.h"

namespace torte::client {
namespace {

// As OpenSSL's headers have them.
constexpr int kSslCtrlSetHostName = 55;
constexpr unsigned kNoPartialWildcards = 4;
constexpr int kSslErrorWantRead = 2;
constexpr int kSslErrorZeroReturn = 6;
constexpr int kPacketLengthTooLong = 198;
constexpr int kWrongVersionNumber = 267;
constexpr int kAlertNoApplicationProtocol = 1120;
constexpr long kCertificateNotYetValid = 9;
constexpr long kCertificateExpired = 10;
constexpr long kHostNameMismatch = 62;
constexpr long kIpAddressMismatch = 64;

// As a certificate has it: without an IPv6 address's brackets and zone, or a name's last dot.
std::string name_to_verify(std::string_view host) {
  if (host.starts_with('[')) host = host.substr(1, host.find_first_of("%]") - 1);
  if (host.ends_with('.')) host.remove_suffix(1);
  return std::string(host);
}

std::string certificate_problem(long verdict, const std::string& cause) {
  if (verdict == kHostNameMismatch || verdict == kIpAddressMismatch) {
    return "has a certificate for another name (" + cause + "): give that as server_name";
  }
  if (verdict == kCertificateNotYetValid || verdict == kCertificateExpired) {
    return "has a certificate that is out of date (" + cause + "): renew it, or set the clock";
  }
  return "has a certificate that is not trusted (" + cause + "): give its authority as ca";
}

}  // namespace

TlsStream::TlsStream(const TlsMaterial& material, std::string_view host)
    : has_certificate_(material.has_certificate()) {
  const OpenSsl ssl;
  if (!is_usable(ssl)) return;
  connection_ = own(ssl->SSL_new(material.context()));
  Ssl* const raw = connection_.get();
  input_ = own(ssl->BIO_new(ssl->BIO_s_mem())).release();
  output_ = own(ssl->BIO_new(ssl->BIO_s_mem())).release();
  ssl->SSL_set_bio(raw, input_, output_);
  const auto note = [](Ssl*, void* asked) -> int { return *static_cast<bool*>(asked) = true; };
  ssl->SSL_set_cert_cb(raw, note, &asked_for_certificate_);

  name_ = name_to_verify(material.server_name() ? *material.server_name() : host);
  void* const checks = ssl->SSL_get0_param(raw);
  if (ssl->X509_VERIFY_PARAM_set1_ip_asc(checks, name_.c_str()) == 1) return;
  ssl->X509_VERIFY_PARAM_set_hostflags(checks, kNoPartialWildcards);
  // OpenSSL takes an empty name to mean any, and one that begins with a dot to mean any below it.
  if (name_.empty() || name_[0] == '.' ||
      ssl->X509_VERIFY_PARAM_set1_host(checks, name_.data(), name_.size()) != 1 ||
      ssl->SSL_ctrl(raw, kSslCtrlSetHostName, 0, name_.c_str()) != 1) {
    failure_ = "no certificate can be for the name \"" + name_ + "\"";
  }
}

void TlsStream::send(std::string_view plain, std::string& wire) {
  const OpenSsl ssl;
  if (!is_usable(ssl)) return;
  unsent_ += plain;
  advance(ssl);
  take_output(ssl, wire);
}

void TlsStream::receive(std::string_view bytes, std::string& plain, std::string& wire) {
  const OpenSsl ssl;
  if (!is_usable(ssl)) return;
  if (ssl->BIO_write(input_, bytes.data(), bytes.size()) <= 0) throw std::bad_alloc();
  advance(ssl);
  char record[16 * kKiB];
  while (established_ && !failure_) {
    const int count = ssl->SSL_read(connection_.get(), record, sizeof record);
    if (count <= 0) {
      note_failure(ssl, count);
      break;
    }
    plain.append(record, count);
  }
  take_output(ssl, wire);
}

bool TlsStream::finish(std::string& wire) {
  const OpenSsl ssl;
  if (!established_ || !is_usable(ssl)) return false;
  if (!std::exchange(finished_, true)) ssl->SSL_shutdown(connection_.get());
  take_output(ssl, wire);
  return true;
}

std::optional<Mismatch> TlsStream::mismatch() const {
  if (mismatch_ || !asked_for_certificate_) return mismatch_;
  // In TLS 1.3 a server judges the client's certificate after the client has finished.
  return Mismatch{TORTE_DENIED,
                  has_certificate_
                      ? "hangs up on this side's certificate: use one that its --tls-ca has signed"
                      : "wants a client certificate: give tls=torte.Tls(cert=..., key=...)"};
}

bool TlsStream::is_usable(const OpenSsl& ssl) {
  if (!failure_ && !ssl.unavailable().empty()) failure_ = ssl.unavailable();
  return !failure_;
}

void TlsStream::advance(const OpenSsl& ssl) {
  if (!established_) {
    const int result = ssl->SSL_connect(connection_.get());
    if (result != 1) return note_failure(ssl, result);
    established_ = true;
  }
  if (unsent_.empty()) return;
  const int result = ssl->SSL_write(connection_.get(), unsent_.data(), unsent_.size());
  if (result <= 0) return note_failure(ssl, result);
  unsent_.clear();
}

void TlsStream::note_failure(const OpenSsl& ssl, int result) {
  const int error = ssl->SSL_get_error(connection_.get(), result);
  if (error == kSslErrorWantRead) return;
  failure_ = error == kSslErrorZeroReturn ? "the connection dropped" : "TLS: " + ssl.reason_text();
  if (const long verdict = ssl->SSL_get_verify_result(connection_.get())) {
    std::string cause = ssl->X509_verify_cert_error_string(verdict);
    if (verdict == kHostNameMismatch || verdict == kIpAddressMismatch) {
      cause = "it is not valid for '" + name_ + "'";
    }
    mismatch_ = {TORTE_DENIED, certificate_problem(verdict, cause)};
  } else if (ssl.reason() == kAlertNoApplicationProtocol) {
    mismatch_ = older_master();
  } else if (ssl.reason() == kWrongVersionNumber || ssl.reason() == kPacketLengthTooLong) {
    mismatch_ = {TORTE_DENIED,
                 "does not speak TLS: give it --tls-cert and --tls-key, or leave out tls here"};
  }
}

void TlsStream::take_output(const OpenSsl& ssl, std::string& wire) {
  const size_t count = ssl->BIO_ctrl_pending(output_);
  if (count == 0) return;
  wire.resize(wire.size() + count);
  ssl->BIO_read(output_, wire.data() + wire.size() - count, count);
}

}  // namespace torte::client
