// Sends memory without copying it, by passing references to its pages through a pipe. The kernel
// reads them until the receiver has the bytes. Belongs to its connection's thread.
#pragma once

#include <fcntl.h>
#include <sys/uio.h>

#include <atomic>
#include <span>

#include "engine/fd.h"
#include "engine/signals.h"

namespace torte {

class PageLender {
 public:
  PageLender() = default;
  ~PageLender() { reset(); }

  // False if the system gives no pipe large enough to be worth it; the caller then copies.
  bool available() {
    if (!std::exchange(tried_, true)) open();
    return static_cast<bool>(in_);
  }

  // Like writev. Each call must begin where the bytes reported sent so far end.
  ssize_t send(int socket, std::span<iovec> vectors) {
    const WithoutSigpipe quiet;
    if (piped_bytes_ == 0) {
      const ssize_t piped = vmsplice(in_.get(), vectors.data(), vectors.size(), SPLICE_F_NONBLOCK);
      // Some memory, such as a device's, cannot be lent.
      if (piped <= 0) return writev(socket, vectors.data(), vectors.size());
      piped_bytes_ = piped;
    }
    const ssize_t sent =
        splice(out_.get(), nullptr, socket, nullptr, piped_bytes_, SPLICE_F_NONBLOCK);
    if (sent > 0) piped_bytes_ -= sent;
    return sent;
  }

  // Gives back the pages that have not reached the socket.
  void reset() {
    if (in_) open_pipes_--;
    in_ = Fd();
    out_ = Fd();
    piped_bytes_ = 0;
    tried_ = false;
  }

 private:
  static constexpr int kPipeBytes = 512 << 10;
  // A user's pipes share 64 MiB, and past that all of that user's new pipes are tiny.
  static constexpr int kMaxPipes = 32;
  static inline std::atomic<int> open_pipes_ = 0;

  void open() {
    if (open_pipes_ >= kMaxPipes) return;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) return;
    Fd out(ends[0]), in(ends[1]);
    if (fcntl(in.get(), F_SETPIPE_SZ, kPipeBytes) < 0) return;
    out_ = std::move(out);
    in_ = std::move(in);
    open_pipes_++;
  }

  Fd in_;
  Fd out_;
  size_t piped_bytes_ = 0;
  bool tried_ = false;
};

}  // namespace torte
