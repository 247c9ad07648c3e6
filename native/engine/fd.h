// A file descriptor with one owner, and the engine's two kinds of exception.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <utility>

#include "engine/fork.h"

namespace torte {

class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) { note_descriptor(fd); }
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd() {
    if (fd_ >= 0) close_noted_descriptor(fd_);
  }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

inline std::string error_text(int error) { return std::generic_category().message(error); }

// Unlike std::system_error it leaves the message alone, so that a remedy can come last.
struct SystemError : std::runtime_error {
  SystemError(int number, const std::string& what, const std::string& remedy = "")
      : runtime_error(what + ": " + error_text(number) + (remedy.empty() ? "" : "; " + remedy)),
        error(number) {}
  int error;
};

// The user's to mend. `code` is that of a TorteError.
struct Refusal : std::runtime_error {
  Refusal(const char* error_code, const std::string& what)
      : runtime_error(what), code(error_code) {}
  const char* code;
};

}  // namespace torte
