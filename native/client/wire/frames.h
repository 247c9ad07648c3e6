// Plain frames: a call to the Master without HTTP/2 around it. docs/data-protocol.md has the
// format.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "client/limits.h"

namespace torte::client {

// Each side's first bytes. The last is the version.
constexpr std::string_view kPreface{"TORTE\r\n\1", 8};
constexpr std::string_view kAlpn = "torte/1";

enum class FrameKind : uint8_t { message = 0, start = 2, end = 3 };

inline void append_frame(FrameKind kind, std::string_view payload, std::string& out) {
  out += static_cast<char>(kind);
  for (int shift = 24; shift >= 0; shift -= 8) out += static_cast<char>(payload.size() >> shift);
  out += payload;
}

class FrameReader {
 public:
  struct Frame {
    FrameKind kind;
    // It lasts until the next `add`.
    std::string_view payload;
  };

  void add(std::string_view bytes) {
    bytes_.erase(0, std::exchange(taken_, 0));
    bytes_ += bytes;
  }

  // Nothing while more bytes are needed, or once they have turned out to be something else.
  std::optional<Frame> next() {
    std::string_view rest = std::string_view(bytes_).substr(taken_);
    if (!greeted_) {
      garbage_ = !kPreface.starts_with(rest.substr(0, kPreface.size()));
      if (garbage_ || rest.size() < kPreface.size()) return std::nullopt;
      greeted_ = true;
      taken_ += kPreface.size();
      rest.remove_prefix(kPreface.size());
    }
    if (rest.size() < kHeaderBytes) return std::nullopt;
    const auto kind = static_cast<FrameKind>(rest[0]);
    size_t length = 0;
    for (const uint8_t byte : rest.substr(1, 4)) length = length << 8 | byte;
    garbage_ = length > kMaxMessageBytes || (kind != FrameKind::message && kind != FrameKind::end);
    if (garbage_ || rest.size() - kHeaderBytes < length) return std::nullopt;
    taken_ += kHeaderBytes + length;
    return Frame{kind, rest.substr(kHeaderBytes, length)};
  }

  // The peer has sent the preface, and so is a Master.
  bool greeted() const { return greeted_; }
  bool garbage() const { return garbage_; }

 private:
  static constexpr size_t kHeaderBytes = 5;

  std::string bytes_;
  size_t taken_ = 0;
  bool greeted_ = false;
  bool garbage_ = false;
};

}  // namespace torte::client
