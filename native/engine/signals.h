// Keeps the engine's work from raising or taking the application's signals.
#pragma once

#include <signal.h>

namespace torte {

// Names the calling thread and blocks its asynchronous signals, SIGPIPE among them.
void become_background_thread(const char* name);

// For calls such as splice, which have no MSG_NOSIGNAL, on what may be the application's thread.
class WithoutSigpipe {
 public:
  WithoutSigpipe();
  WithoutSigpipe(const WithoutSigpipe&) = delete;
  ~WithoutSigpipe();

 private:
  bool was_blocked_ = true;
};

}  // namespace torte
