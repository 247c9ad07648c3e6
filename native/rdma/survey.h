// Lists this machine's RDMA devices and ports. This header needs no verbs header, and any thread
// may call it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace torte::rdma {

struct PortFacts {
  std::string device;
  unsigned port = 0;
  std::string state;
  std::string link_layer;
  unsigned mtu_bytes = 0;
  // -1 if unknown.
  int numa_node = -1;
  unsigned lid = 0;
  // -1 if the port has no address.
  int gid_index = -1;
  std::string gid;
  std::string gid_type;
  uint64_t max_qp = 0;
  uint64_t max_qp_wr = 0;
  uint64_t max_sge = 0;
  uint64_t max_cqe = 0;
  uint64_t max_rd_atomic = 0;
  uint64_t max_message_bytes = 0;
  uint64_t max_region_bytes = 0;
};

struct Survey {
  // Why there are no ports, with the remedy; otherwise empty.
  std::string unavailable;
  std::vector<PortFacts> ports;
};

Survey survey();

}  // namespace torte::rdma
