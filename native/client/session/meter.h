// Counts what the client has done since it last told the Master. A report is taken once and never
// sent again, so a broken stream can lose one but nothing is counted twice.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>

#include "client/error.h"

namespace torte::client {

class Meter {
 public:
  void record(std::string_view operation, torte_code outcome, double elapsed_ms, uint64_t bytes) {
    auto row = std::ranges::find(rows_, operation, &pb::OperationReport::operation);
    if (row == rows_.end()) {
      row = rows_.insert(row, {std::string(operation), std::vector<uint64_t>(TORTE_UNSUPPORTED + 1),
                               std::vector<uint64_t>(kBuckets)});
    }
    const uint64_t elapsed_us = std::llround(elapsed_ms * 1000);
    const int bits = elapsed_us == 0 ? 0 : std::bit_width(elapsed_us - 1);
    row->outcomes[outcome]++;
    row->latency[std::clamp(bits - kFirstBoundBits, 0, kBuckets - 1)]++;
    row->total_us += elapsed_us;
    row->bytes += bytes;
  }

  // Nothing if nothing has happened.
  std::optional<pb::ActivityReport> take(const pb::TransportReport& since_start) {
    pb::ActivityReport report{.operations = std::exchange(rows_, {})};
    for (const auto& [transport, bytes] : since_start.bytes_by_transport) {
      uint64_t& reported = reported_bytes_[transport];
      if (bytes <= reported) continue;
      report.bytes_by_transport.push_back({transport, bytes - reported});
      reported = bytes;
    }
    if (report.operations.empty() && report.bytes_by_transport.empty()) return std::nullopt;
    return report;
  }

 private:
  // Up to 16 microseconds, up to 32, and so on. The last takes the rest.
  static constexpr int kFirstBoundBits = 4;
  static constexpr int kBuckets = 23;

  std::vector<pb::OperationReport> rows_;
  std::map<std::string, uint64_t> reported_bytes_;
};

}  // namespace torte::client
