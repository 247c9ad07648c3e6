#include "engine/text.h"

#include <cstdint>
#include <cstdio>

namespace torte {
namespace {

// 0 unless the text begins with the shortest form of a Unicode scalar value.
size_t character_bytes(std::string_view text) {
  const uint8_t lead = text[0];
  if (lead < 0x80) return 1;
  const size_t size = lead < 0xc0 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : lead < 0xf8 ? 4 : 0;
  if (size == 0 || size > text.size()) return 0;
  uint32_t value = lead & (0x7f >> size);
  for (const uint8_t next : text.substr(1, size - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    value = value << 6 | (next & 0x3f);
  }
  constexpr uint32_t kLeast[] = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = value >= 0xd800 && value <= 0xdfff;
  return value < kLeast[size] || value > 0x10ffff || surrogate ? 0 : size;
}

// Controls, line separators, and the characters that hide text or change its direction.
bool is_invisible(uint32_t point) {
  return (point >= 0x7f && point <= 0x9f) || point == 0xad || point == 0x61c || point == 0xfeff ||
         (point >= 0x200b && point <= 0x200f) || (point >= 0x2028 && point <= 0x202e) ||
         (point >= 0x2060 && point <= 0x206f) || (point >= 0xfff9 && point <= 0xfffb);
}

}  // namespace

bool is_utf8(std::string_view text) {
  while (!text.empty()) {
    const size_t size = character_bytes(text);
    if (size == 0) return false;
    text.remove_prefix(size);
  }
  return true;
}

std::string_view take_character(std::string_view& text) {
  const size_t size = character_bytes(text);
  const std::string_view character = size ? text.substr(0, size) : "\xef\xbf\xbd";
  text.remove_prefix(size ? size : 1);
  return character;
}

std::string json_string(std::string_view text) {
  std::string json = "\"";
  while (!text.empty()) {
    const std::string_view character = take_character(text);
    const uint8_t lead = character[0];
    if (lead < 0x20) {
      json += lead < 0x10 ? "\\u000" : "\\u001";
      json += "0123456789abcdef"[lead & 0xf];
      continue;
    }
    if (lead == '"' || lead == '\\') json += '\\';
    json += character;
  }
  return json + '"';
}

std::string quote_key(std::string_view text) {
  const std::string json = json_string(text);
  std::string safe;
  for (std::string_view rest = json; !rest.empty();) {
    const std::string_view character = take_character(rest);
    uint32_t point = character[0] & (character.size() == 1 ? 0x7f : 0x7f >> character.size());
    for (const char next : character.substr(1)) point = point << 6 | (next & 0x3f);
    char escape[16];
    std::snprintf(escape, sizeof escape, "\\u%04x", point);
    safe += is_invisible(point) ? escape : character;
  }
  return safe;
}

}  // namespace torte
