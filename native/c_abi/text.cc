#include "c_abi/text.h"

namespace torte::c_abi {
namespace {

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
