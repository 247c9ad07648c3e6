// The system's OpenSSL, 3.x or 1.1.1, loaded when TLS is first wanted. What Torte uses of it is
// declared here, so that building needs no headers and the library links to no particular version.
#pragma once

#include <memory>
#include <string>

namespace torte::client {

struct Ssl;
struct SslContext;
struct Bio;
struct Certificate;
struct PrivateKey;

// Each is its name, its result and its arguments. Pointers that are only passed on are void.
#define TORTE_OPENSSL(F)                                                   \
  F(OPENSSL_init_ssl, int, uint64_t, const void*)                          \
  F(ERR_clear_error, void)                                                 \
  F(ERR_peek_error, unsigned long)                                         \
  F(ERR_reason_error_string, const char*, unsigned long)                   \
  F(BIO_s_mem, const void*)                                                \
  F(BIO_new, Bio*, const void*)                                            \
  F(BIO_new_mem_buf, Bio*, const void*, int)                               \
  F(BIO_free, int, Bio*)                                                   \
  F(BIO_read, int, Bio*, void*, int)                                       \
  F(BIO_write, int, Bio*, const void*, int)                                \
  F(BIO_ctrl_pending, size_t, Bio*)                                        \
  F(PEM_read_bio_X509, Certificate*, Bio*, void*, void*, const char*)      \
  F(PEM_read_bio_PrivateKey, PrivateKey*, Bio*, void*, void*, const char*) \
  F(EVP_PKEY_free, void, PrivateKey*)                                      \
  F(X509_free, void, Certificate*)                                         \
  F(X509_check_private_key, int, const Certificate*, const PrivateKey*)    \
  F(X509_get_default_cert_file, const char*)                               \
  F(X509_verify_cert_error_string, const char*, long)                      \
  F(X509_STORE_add_cert, int, void*, Certificate*)                         \
  F(X509_VERIFY_PARAM_set1_host, int, void*, const char*, size_t)          \
  F(X509_VERIFY_PARAM_set1_ip_asc, int, void*, const char*)                \
  F(X509_VERIFY_PARAM_set_hostflags, void, void*, unsigned)                \
  F(TLS_client_method, const void*)                                        \
  F(SSL_CTX_new, SslContext*, const void*)                                 \
  F(SSL_CTX_free, void, SslContext*)                                       \
  F(SSL_CTX_ctrl, long, SslContext*, int, long, void*)                     \
  F(SSL_CTX_get_cert_store, void*, const SslContext*)                      \
  F(SSL_CTX_set_alpn_protos, int, SslContext*, const void*, unsigned)      \
  F(SSL_CTX_set_default_verify_dir, int, SslContext*)                      \
  F(SSL_CTX_set_verify, void, SslContext*, int, void*)                     \
  F(SSL_CTX_use_certificate, int, SslContext*, Certificate*)               \
  F(SSL_CTX_use_PrivateKey, int, SslContext*, PrivateKey*)                 \
  F(SSL_new, Ssl*, SslContext*)                                            \
  F(SSL_free, void, Ssl*)                                                  \
  F(SSL_ctrl, long, Ssl*, int, long, const void*)                          \
  F(SSL_get0_param, void*, Ssl*)                                           \
  F(SSL_set_bio, void, Ssl*, Bio*, Bio*)                                   \
  F(SSL_set_cert_cb, void, Ssl*, int (*)(Ssl*, void*), void*)              \
  F(SSL_connect, int, Ssl*)                                                \
  F(SSL_read, int, Ssl*, void*, int)                                       \
  F(SSL_write, int, Ssl*, const void*, int)                                \
  F(SSL_shutdown, int, Ssl*)                                               \
  F(SSL_get_error, int, const Ssl*, int)                                   \
  F(SSL_get_verify_result, long, const Ssl*)

// One thread's turn to call OpenSSL, for as long as this lives. Turns may nest. The process may use
// the same library for itself, so:
// - the thread's error queue is emptied at both ends of a turn;
// - a fork waits for the turn to end, so the child finds none of OpenSSL's locks held by Torte;
// - there are no turns once the process is exiting, when OpenSSL frees its state.
class OpenSsl {
 public:
  struct Calls {
#define TORTE_DECLARE(name, Result, ...) Result (*name)(__VA_ARGS__);
    TORTE_OPENSSL(TORTE_DECLARE)
#undef TORTE_DECLARE
  };

  OpenSsl();
  OpenSsl(const OpenSsl&) = delete;
  ~OpenSsl();

  // Nothing else may be used unless this is empty.
  const std::string& unavailable() const;
  const Calls* operator->() const;
  // Of the first error in this turn: its SSL_R_* number, or 0 if libssl did not raise it.
  int reason() const;
  std::string reason_text() const;
};

struct OpenSslDeleter {
  void operator()(Ssl*) const;
  void operator()(SslContext*) const;
  void operator()(Bio*) const;
  void operator()(Certificate*) const;
  void operator()(PrivateKey*) const;
};

template <typename Object>
using Owned = std::unique_ptr<Object, OpenSslDeleter>;

// Throws std::bad_alloc for null.
template <typename Object>
Owned<Object> own(Object* made) {
  if (!made) throw std::bad_alloc();
  return Owned<Object>(made);
}

}  // namespace torte::client
