#include "c_abi/options.h"

#include <sched.h>

#include "engine/text.h"

namespace torte::c_abi {
namespace {

// Beyond four threads, memory bandwidth or the NIC is usually the limit.
constexpr unsigned kMaxDefaultThreads = 4;

unsigned default_threads() {
  cpu_set_t cpus;
  // It fails only where there are more CPUs than the set can name.
  if (sched_getaffinity(0, sizeof cpus, &cpus) != 0) return kMaxDefaultThreads;
  return std::min<unsigned>(CPU_COUNT(&cpus), kMaxDefaultThreads);
}

}  // namespace

std::vector<std::string> list_of(const char* text) {
  std::vector<std::string> items;
  for (std::string_view rest = text ? text : ""; !rest.empty();) {
    const size_t size = std::min(rest.find(','), rest.size());
    items.emplace_back(rest.substr(0, size));
    rest.remove_prefix(std::min(size + 1, rest.size()));
  }
  return items;
}

void check_limit(const char* name, uint32_t value, uint32_t most) {
  if (value <= most) return;
  throw std::invalid_argument(std::string(name) + " must be at most " + std::to_string(most));
}

EngineOptions options_of(const torte_options& given) {
  check_limit("threads", given.threads, kMaxThreads);
  check_limit("stall_ms", given.stall_ms, kMaxStallMs);
  check_limit("rdma_queue_pairs", given.rdma_queue_pairs, kMaxQueuePairs);
  EngineOptions options;
  const std::vector<std::string> allowed = list_of(given.transports);
  for (const std::string& name : allowed) {
    if (options.allows(name)) continue;
    std::string problem = json_string(name) + " is not a transport: choose from";
    for (const std::string& known : options.transports) problem += ' ' + known + ',';
    problem.pop_back();
    throw std::invalid_argument(problem);
  }
  if (!allowed.empty()) options.transports = allowed;
  options.threads = given.threads ? given.threads : default_threads();
  options.connections_per_peer = options.threads;
  if (given.stall_ms) options.stall = std::chrono::milliseconds(given.stall_ms);
  if (given.congestion && *given.congestion) options.congestion = given.congestion;
  options.rdma_devices = list_of(given.rdma_devices);
  options.rdma_queue_pairs = given.rdma_queue_pairs;
  return options;
}

}  // namespace torte::c_abi
