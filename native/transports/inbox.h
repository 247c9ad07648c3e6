// The receive buffer of a connection that carries frames. One read takes in many small frames,
// while a large payload goes straight to its destination. Belongs to its connection's thread.
#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <span>

namespace torte {

// From this size on, a system call of its own costs a payload less than a second copy.
constexpr size_t kLargePayloadBytes = 48 << 10;

class Inbox {
 public:
  static constexpr size_t kCapacityBytes = 256 << 10;
  // Enough for the headers that follow a large payload, and for little of the next one.
  static constexpr size_t kHeadersBytes = 512;
  static constexpr size_t kMaxDirectVectors = 63;

  struct Received {
    // As recv returns it.
    ssize_t total;
    size_t direct_bytes;
    // The socket had no more for now.
    bool drained;
  };

  std::span<const std::byte> bytes() const { return {buffer_.get() + begin_, end_ - begin_}; }
  void consume(size_t count) { begin_ += count; }
  void clear() { begin_ = end_ = 0; }

  // Fills `direct`, which must be empty unless the inbox is, and then up to `ahead_bytes` here.
  Received receive(int socket, std::span<const iovec> direct, size_t ahead_bytes) {
    if (!buffer_) buffer_ = std::make_unique_for_overwrite<std::byte[]>(kCapacityBytes);
    std::memmove(buffer_.get(), buffer_.get() + begin_, end_ - begin_);
    end_ -= begin_;
    begin_ = 0;

    iovec vectors[kMaxDirectVectors + 1];
    msghdr message{};
    message.msg_iov = vectors;
    size_t direct_room = 0;
    for (const iovec& vector : direct) {
      vectors[message.msg_iovlen++] = vector;
      direct_room += vector.iov_len;
    }
    ahead_bytes = std::min(ahead_bytes, kCapacityBytes - end_);
    vectors[message.msg_iovlen++] = {buffer_.get() + end_, ahead_bytes};

    const ssize_t total = recvmsg(socket, &message, 0);
    if (total <= 0) return {total, 0, true};
    const size_t direct_bytes = std::min<size_t>(total, direct_room);
    end_ += total - direct_bytes;
    return {total, direct_bytes, static_cast<size_t>(total) < direct_room + ahead_bytes};
  }

 private:
  std::unique_ptr<std::byte[]> buffer_;
  size_t begin_ = 0;
  size_t end_ = 0;
};

}  // namespace torte
