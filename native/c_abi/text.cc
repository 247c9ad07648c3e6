#include "c_abi/text.h"

namespace torte::c_abi {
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

template <typename Items, typename Format>
std::string joined(const Items& items, Format format) {
  std::string text;
  for (const auto& item : items) {
    if (!text.empty()) text += ',';
    text += format(item);
  }
  return text;
}

std::string json_fault(const Fault& fault) {
  return R"({"cause":)" + json_string(name_of(fault.outcome.cause)) + R"(,"message":)" +
         json_string(fault.outcome.message) + R"(,"segmentId":)" +
         std::to_string(fault.segment_id) + R"(,"targetOffset":)" +
         std::to_string(fault.target_offset) + R"(,"connectionId":)" +
         std::to_string(fault.outcome.connection_id) + "}";
}

std::string json_result(const Result& result) {
  return R"({"index":)" + std::to_string(result.id) + R"(,"state":)" +
         json_string(name_of(result.state)) + R"(,"faults":[)" + joined(result.faults, json_fault) +
         "]}";
}

}  // namespace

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

std::string json_results(std::span<const Result> results) {
  return '[' + joined(results, json_result) + ']';
}

std::string json_report(const std::map<std::string, uint64_t>& bytes_by_transport,
                        std::span<const std::string> fallbacks) {
  const auto member = [](const auto& entry) {
    return json_string(entry.first) + ':' + std::to_string(entry.second);
  };
  return R"({"bytesByTransport":{)" + joined(bytes_by_transport, member) + R"(},"fallbacks":[)" +
         joined(fallbacks, json_string) + "]}";
}

}  // namespace torte::c_abi
