#include "client/host/openssl.h"

#include <dlfcn.h>
#include <pthread.h>

#include <cstdlib>
#include <mutex>

namespace torte::client {
namespace {

struct LoadedOpenSsl {
  OpenSsl::Calls calls{};
  std::string unavailable;
};

std::mutex openssl_turn;
thread_local int openssl_depth = 0;
// Never destroyed, since threads may still ask for it while the process exits.
LoadedOpenSsl* loaded_openssl = nullptr;

[[maybe_unused]] const int kForkWaitsForTurn = pthread_atfork(
    [] { openssl_turn.lock(); }, [] { openssl_turn.unlock(); }, [] { openssl_turn.unlock(); });

// Gives why it cannot.
std::string load_openssl(OpenSsl::Calls& calls) {
  // A program with an OpenSSL built in, such as Node, exports it, and libssl would call into that
  // and not into its own libcrypto. Only then is the binding deep, which bypasses a custom malloc.
  const int flags = RTLD_NOW | RTLD_LOCAL | (dlsym(RTLD_DEFAULT, "BIO_new") ? RTLD_DEEPBIND : 0);
  void* library = dlopen("libssl.so.3", flags);
  const std::string cause = library ? "" : dlerror();
  if (!library) library = dlopen("libssl.so.1.1", flags);
  const std::string remedy = ": install OpenSSL 3 or 1.1.1 (libssl3, or openssl-libs)";
  if (!library) return "TLS needs OpenSSL, which cannot be loaded (" + cause + ")" + remedy;
#define TORTE_RESOLVE(name, ...)                                              \
  calls.name = reinterpret_cast<decltype(calls.name)>(dlsym(library, #name)); \
  if (!calls.name) return "this system's OpenSSL lacks " #name + remedy;
  TORTE_OPENSSL(TORTE_RESOLVE)
#undef TORTE_RESOLVE
  if (calls.OPENSSL_init_ssl(0, nullptr) != 1) return "OpenSSL does not start: check openssl.cnf";
  // OpenSSL has registered its own handler by now, so this one runs first.
  std::atexit([] {
    std::lock_guard lock(openssl_turn);
    loaded_openssl->unavailable = "this process is exiting";
  });
  return "";
}

template <typename Free, typename Object>
void free_in_turn(Free OpenSsl::Calls::*free, Object* object) {
  const OpenSsl ssl;
  if (ssl.unavailable().empty()) (loaded_openssl->calls.*free)(object);
}

}  // namespace

OpenSsl::OpenSsl() {
  if (openssl_depth++ > 0) return;
  openssl_turn.lock();
  if (!loaded_openssl) {
    loaded_openssl = new LoadedOpenSsl;
    loaded_openssl->unavailable = load_openssl(loaded_openssl->calls);
  }
  if (unavailable().empty()) (*this)->ERR_clear_error();
}

OpenSsl::~OpenSsl() {
  if (--openssl_depth > 0) return;
  if (unavailable().empty()) (*this)->ERR_clear_error();
  openssl_turn.unlock();
}

const std::string& OpenSsl::unavailable() const { return loaded_openssl->unavailable; }

const OpenSsl::Calls* OpenSsl::operator->() const { return &loaded_openssl->calls; }

int OpenSsl::reason() const {
  constexpr unsigned long kLibSsl = 20;
  const unsigned long error = (*this)->ERR_peek_error();
  // Version 3 has the library's number from bit 23, and 1.1.1 from bit 24.
  return error >> 23 == kLibSsl || error >> 24 == kLibSsl ? error & 0xfff : 0;
}

std::string OpenSsl::reason_text() const {
  const char* text = (*this)->ERR_reason_error_string((*this)->ERR_peek_error());
  return text ? text : "an unknown error in OpenSSL";
}

void OpenSslDeleter::operator()(Ssl* object) const {
  free_in_turn(&OpenSsl::Calls::SSL_free, object);
}

void OpenSslDeleter::operator()(SslContext* object) const {
  free_in_turn(&OpenSsl::Calls::SSL_CTX_free, object);
}

void OpenSslDeleter::operator()(Bio* object) const {
  free_in_turn(&OpenSsl::Calls::BIO_free, object);
}

void OpenSslDeleter::operator()(Certificate* object) const {
  free_in_turn(&OpenSsl::Calls::X509_free, object);
}

void OpenSslDeleter::operator()(PrivateKey* object) const {
  free_in_turn(&OpenSsl::Calls::EVP_PKEY_free, object);
}

}  // namespace torte::client
