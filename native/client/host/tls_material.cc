#include "client/host/tls_material.h"

#include <algorithm>

#include "client/host/text_file.h"
#include "client/wire/frames.h"
#include "engine/fd.h"

namespace torte::client {
namespace {

// As openssl/ssl.h has them.
constexpr int kSslVerifyPeer = 1;
constexpr int kSslCtrlChainCert = 89;
constexpr int kSslCtrlSetMinProtoVersion = 123;
constexpr long kTls12Version = 0x0303;

void insist_on_openssl(const OpenSsl& ssl) {
  if (!ssl.unavailable().empty()) throw Refusal("UNSUPPORTED", ssl.unavailable());
}

std::optional<std::string> system_roots() {
  const OpenSsl ssl;
  insist_on_openssl(ssl);
  const char* given = getenv("SSL_CERT_FILE");
  const char* path = given ? given : ssl->X509_get_default_cert_file();
  return access(path, F_OK) == 0 ? std::optional<std::string>(path) : std::nullopt;
}

// PEM that has been pasted into a settings file is often indented.
std::string unindented(std::string_view text) {
  std::string lines;
  for (const std::string_view line : split_at('\n', text)) lines.append(trimmed(line)) += '\n';
  return lines;
}

std::vector<Owned<Certificate>> certificates_in(std::string_view text, const std::string& name) {
  constexpr std::string_view kBegin = "-----BEGIN CERTIFICATE-----";
  const OpenSsl ssl;
  std::vector<Owned<Certificate>> certificates;
  for (size_t at = text.find(kBegin), next; at != text.npos; at = next) {
    next = text.find(kBegin, at + 1);
    const std::string_view one = text.substr(at, next - at);
    const Owned<Bio> bytes = own(ssl->BIO_new_mem_buf(one.data(), one.size()));
    if (certificates.emplace_back(ssl->PEM_read_bio_X509(bytes.get(), nullptr, nullptr, ""))) {
      continue;
    }
    const std::string line = std::to_string(std::ranges::count(text.substr(0, at), '\n') + 1);
    throw std::invalid_argument(name + ":" + line + ": the certificate is damaged or cut short");
  }
  if (!certificates.empty()) return certificates;
  throw std::invalid_argument(name + " has no \"BEGIN CERTIFICATE\" line: give a PEM certificate");
}

Owned<PrivateKey> private_key_in(const std::string& text, const std::string& name) {
  if (text.find("ENCRYPTED") != text.npos) {
    throw std::invalid_argument(name + " has a passphrase: remove it with \"openssl pkey\"");
  }
  const OpenSsl ssl;
  const Owned<Bio> bytes = own(ssl->BIO_new_mem_buf(text.data(), text.size()));
  Owned<PrivateKey> key(ssl->PEM_read_bio_PrivateKey(bytes.get(), nullptr, nullptr, ""));
  if (!key) throw std::invalid_argument(name + " is not a whole private key in PEM");
  return key;
}

}  // namespace

TlsMaterial::TlsMaterial(const TlsSettings& settings)
    : server_name_(settings.server_name), trusts_system_(!settings.ca) {
  if (settings.cert.has_value() != settings.key.has_value()) {
    throw std::invalid_argument(
        "a TLS certificate and its key go together: give both cert and key");
  }
  pems_ = {read_pem(settings.ca ? settings.ca : system_roots(), "TLS CA"),
           read_pem(settings.cert, "TLS certificate"), read_pem(settings.key, "TLS key")};
  context_ = make_context(pems_);
}

void TlsMaterial::reload() {
  Pems now = pems_;
  for (std::optional<Pem>* pem : {&now.ca, &now.cert, &now.key}) {
    if (!*pem || !(*pem)->path || !can_reread(*(*pem)->path)) continue;
    *pem = read_pem((*pem)->path, (*pem)->kind.c_str());
  }
  if (now == pems_) return;
  context_ = make_context(now);
  pems_ = std::move(now);
}

std::string TlsMaterial::Pem::name() const { return path ? shown_path(*path) : "the " + kind; }

std::optional<TlsMaterial::Pem> TlsMaterial::read_pem(const std::optional<std::string>& source,
                                                      const char* kind) {
  if (!source) return std::nullopt;
  // A key that is taken for a path would be quoted in the error.
  if (source->find("-----BEGIN") != source->npos || trimmed(*source).find('\n') != source->npos) {
    const size_t mark_bytes = source->starts_with("\xef\xbb\xbf") ? 3 : 0;
    return Pem{kind, std::nullopt, unindented(source->substr(mark_bytes))};
  }
  return Pem{kind, absolute_path(*source),
             unindented(read_text_file(*source, std::string(kind) + " file"))};
}

Owned<SslContext> TlsMaterial::make_context(const Pems& pems) const {
  const OpenSsl ssl;
  insist_on_openssl(ssl);
  Owned<SslContext> context(ssl->SSL_CTX_new(ssl->TLS_client_method()));
  const auto check = [&](bool done, const std::string& what) {
    if (!done) throw std::invalid_argument(what + " cannot be used for TLS: " + ssl.reason_text());
  };
  SslContext* const raw = context.get();
  const std::string protocols = static_cast<char>(kAlpn.size()) + std::string(kAlpn);
  check(raw && ssl->SSL_CTX_ctrl(raw, kSslCtrlSetMinProtoVersion, kTls12Version, nullptr) == 1 &&
            ssl->SSL_CTX_set_alpn_protos(raw, protocols.data(), protocols.size()) == 0 &&
            (!trusts_system_ || ssl->SSL_CTX_set_default_verify_dir(raw) == 1),
        "this system's OpenSSL");
  ssl->SSL_CTX_set_verify(raw, kSslVerifyPeer, nullptr);
  if (pems.ca) {
    for (const auto& each : certificates_in(pems.ca->text, pems.ca->name())) {
      check(ssl->X509_STORE_add_cert(ssl->SSL_CTX_get_cert_store(raw), each.get()) == 1,
            pems.ca->name());
    }
  }
  if (!pems.cert) return context;

  const std::string name = pems.cert->name();
  const std::vector chain = certificates_in(pems.cert->text, name);
  const Owned<PrivateKey> key = private_key_in(pems.key->text, pems.key->name());
  if (ssl->X509_check_private_key(chain[0].get(), key.get()) != 1) {
    throw std::invalid_argument(pems.key->name() + " is not the key of " + name);
  }
  check(ssl->SSL_CTX_use_certificate(raw, chain[0].get()) == 1, name);
  check(ssl->SSL_CTX_use_PrivateKey(raw, key.get()) == 1, pems.key->name());
  for (size_t n = 1; n < chain.size(); n++) {
    check(ssl->SSL_CTX_ctrl(raw, kSslCtrlChainCert, /*takes a reference*/ 1, chain[n].get()) == 1,
          name);
  }
  return context;
}

}  // namespace torte::client
