// A message as JSON, with the wire contract's field names. Enumerations are lower-case words, and
// a missing message is null.
#pragma once

#include "client/wire/protobuf.h"
#include "engine/text.h"

namespace torte::pb {

template <typename T>
void write_json(const T& value, std::string& out) {
  if constexpr (std::is_same_v<T, bool>) {
    out += value ? "true" : "false";
  } else if constexpr (std::is_enum_v<T>) {
    out += json_string(name_of(value));
  } else if constexpr (Number<T>) {
    out += std::to_string(value);
  } else if constexpr (std::is_same_v<T, std::string>) {
    out += json_string(value);
  } else if constexpr (Message<T>) {
    const char* separator = "{";
    T::fields(value, [&](uint32_t, const char* name, const auto& field) {
      out += separator + json_string(name) + ':';
      separator = ",";
      write_json(field, out);
    });
    out += '}';
  } else if constexpr (requires { value.has_value(); }) {
    value ? write_json(*value, out) : void(out += "null");
  } else {
    out += '[';
    for (const auto& each : value) {
      if (out.back() != '[') out += ',';
      write_json(each, out);
    }
    out += ']';
  }
}

std::string to_json(const Message auto& message) {
  std::string out;
  write_json(message, out);
  return out;
}

}  // namespace torte::pb
