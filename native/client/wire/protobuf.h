// Protocol Buffers for the generated structs, each of which lists its fields. No message here
// contains itself, so the depth of a decoding is bounded by the types.
#pragma once

#include <cstring>
#include <string_view>
#include <type_traits>

#include "client/gen/messages.h"

namespace torte::pb {

enum WireType : uint32_t { kVarint = 0, kFixed64 = 1, kDelimited = 2, kFixed32 = 5 };

template <typename T>
concept Number = std::is_integral_v<T> || std::is_enum_v<T>;

template <typename T>
concept Message = !Number<T> && requires(T & message) {
  T::fields(message, [](uint32_t, const char*, auto&) {});
};

class Writer {
 public:
  explicit Writer(std::string& out) : out_(out) {}

  void fields(const Message auto& message) {
    message.fields(message, [this](uint32_t number, const char*, const auto& value) {
      if (!is_default(value)) this->field(number, value);
    });
  }

  void field(uint32_t number, Number auto value) {
    varint(number << 3 | kVarint);
    varint(static_cast<uint64_t>(value));
  }

  void field(uint32_t number, Fixed32 fixed) {
    varint(number << 3 | kFixed32);
    out_.append(reinterpret_cast<const char*>(&fixed.value), 4);
  }

  void field(uint32_t number, std::string_view bytes) {
    varint(number << 3 | kDelimited);
    varint(bytes.size());
    out_ += bytes;
  }

  void field(uint32_t number, const Message auto& message) {
    nested(number, [&] { fields(message); });
  }

  template <typename T>
  void field(uint32_t number, const std::optional<T>& value) {
    field(number, *value);
  }

  template <typename T>
  void field(uint32_t number, const std::vector<T>& values) {
    if constexpr (Number<T>) {
      nested(number, [&] {
        for (const T value : values) varint(static_cast<uint64_t>(value));
      });
    } else {
      for (const T& value : values) field(number, value);
    }
  }

  // A delimited field whose contents `write` adds.
  void nested(uint32_t number, auto&& write) {
    varint(number << 3 | kDelimited);
    out_ += '\0';
    const size_t start = out_.size();
    write();
    if (out_.size() - start < 0x80) {
      out_[start - 1] = static_cast<char>(out_.size() - start);
      return;
    }
    std::string length;
    Writer(length).varint(out_.size() - start);
    out_.replace(start - 1, 1, length);
  }

 private:
  template <typename T>
  static bool is_default(const T& value) {
    if constexpr (Number<T>) {
      return value == T{};
    } else if constexpr (std::is_same_v<T, Fixed32>) {
      return value.value == 0;
    } else if constexpr (requires { value.empty(); }) {
      return value.empty();
    } else {
      return !value.has_value();
    }
  }

  void varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) out_ += static_cast<char>(value | 0x80);
    out_ += static_cast<char>(value);
  }

  std::string& out_;
};

// Every read gives false for input that is malformed. Unknown fields are passed over.
class Reader {
 public:
  // A list of empty messages takes hundreds of times its size in memory, so their number is
  // bounded.
  static constexpr size_t kMaxElements = 1 << 21;

  Reader(std::string_view bytes, size_t& elements) : rest_(bytes), elements_(elements) {}

  bool fields(Message auto& message) {
    while (!rest_.empty()) {
      uint64_t tag;
      if (!varint(tag)) return false;
      bool known = false;
      bool sound = true;
      message.fields(message, [&](uint32_t number, const char*, auto& value) {
        if (number != tag >> 3) return;
        known = true;
        sound = read(tag & 7, value);
      });
      if (!(known ? sound : skip(tag & 7))) return false;
    }
    return true;
  }

 private:
  template <Number T>
  bool read(uint32_t type, T& value) {
    uint64_t number;
    if (type != kVarint || !varint(number)) return false;
    value = static_cast<T>(number);
    return true;
  }

  bool read(uint32_t type, Fixed32& fixed) {
    std::string_view bytes;
    if (type != kFixed32 || !take(4, bytes)) return false;
    std::memcpy(&fixed.value, bytes.data(), 4);
    return true;
  }

  bool read(uint32_t type, std::string& text) {
    std::string_view bytes;
    if (type != kDelimited || !delimited(bytes)) return false;
    text = bytes;
    return true;
  }

  bool read(uint32_t type, Message auto& message) {
    std::string_view bytes;
    return type == kDelimited && delimited(bytes) && Reader(bytes, elements_).fields(message);
  }

  template <typename T>
  bool read(uint32_t type, std::optional<T>& value) {
    if (!value) value = T{};
    return read(type, *value);
  }

  template <typename T>
  bool read(uint32_t type, std::vector<T>& values) {
    if (!Number<T> || type != kDelimited) {
      return ++elements_ <= kMaxElements && read(type, values.emplace_back());
    }
    std::string_view bytes;
    if (!delimited(bytes)) return false;
    for (Reader packed(bytes, elements_); !packed.rest_.empty();) {
      if (!packed.read(kVarint, values.emplace_back())) return false;
    }
    return true;
  }

  bool skip(uint32_t type) {
    uint64_t number;
    std::string_view bytes;
    if (type == kVarint) return varint(number);
    if (type == kDelimited) return delimited(bytes);
    return (type == kFixed64 && take(8, bytes)) || (type == kFixed32 && take(4, bytes));
  }

  bool varint(uint64_t& value) {
    value = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= uint64_t{byte & 0x7fu} << shift;
      if (byte < 0x80) return true;
    }
    return false;
  }

  bool delimited(std::string_view& bytes) {
    uint64_t size;
    return varint(size) && take(size, bytes);
  }

  bool take(uint64_t size, std::string_view& bytes) {
    if (size > rest_.size()) return false;
    bytes = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return true;
  }

  std::string_view rest_;
  size_t& elements_;
};

std::string encode(const Message auto& message) {
  std::string bytes;
  Writer(bytes).fields(message);
  return bytes;
}

bool decode(std::string_view bytes, Message auto& message) {
  size_t elements = 0;
  return Reader(bytes, elements).fields(message);
}

// The number of the field of `Outer` that has this type, such as that of Lookup in Operation.
template <Message Outer, Message Inner>
uint32_t number_of() {
  static const uint32_t found = [] {
    uint32_t last = 0;
    const Outer outer;
    Outer::fields(outer, [&]<typename T>(uint32_t number, const char*, const T&) {
      if (std::is_same_v<T, std::optional<Inner>> || std::is_same_v<T, std::vector<Inner>>) {
        last = number;
      }
    });
    return last;
  }();
  return found;
}

}  // namespace torte::pb
