#include "engine/signals.h"

#include <pthread.h>

#include <cerrno>
#include <initializer_list>

namespace torte {
namespace {

thread_local bool is_background_thread = false;

sigset_t only_sigpipe() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGPIPE);
  return signals;
}

}  // namespace

void become_background_thread(const char* name) {
  pthread_setname_np(pthread_self(), name);
  sigset_t signals;
  sigfillset(&signals);
  for (int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT}) sigdelset(&signals, fault);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  is_background_thread = true;
}

WithoutSigpipe::WithoutSigpipe() {
  if (is_background_thread) return;
  const sigset_t sigpipe = only_sigpipe();
  sigset_t before;
  pthread_sigmask(SIG_BLOCK, &sigpipe, &before);
  was_blocked_ = sigismember(&before, SIGPIPE);
}

WithoutSigpipe::~WithoutSigpipe() {
  if (was_blocked_) return;
  const int cause = errno;
  const sigset_t sigpipe = only_sigpipe();
  const timespec no_wait{};
  sigtimedwait(&sigpipe, nullptr, &no_wait);
  pthread_sigmask(SIG_UNBLOCK, &sigpipe, nullptr);
  errno = cause;
}

}  // namespace torte
