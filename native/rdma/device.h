// The verbs devices, opened once for the whole process so that memory is registered once for all
// its engines and servers. Any thread may call these.
#pragma once

#include <atomic>
#include <vector>

#include "rdma/verbs.h"

namespace torte::rdma {

struct Device {
  std::string name;
  Owned<ibv_context> context;
  Owned<ibv_pd> domain;
  ibv_device_attr limits{};
  int numa_node = -1;
  // Posted by this process and not yet completed.
  std::atomic<uint64_t> outstanding_bytes = 0;
};

struct Devices {
  std::string unavailable;
  // By name, with mlx5_2 before mlx5_10.
  std::vector<std::unique_ptr<Device>> all;
};

const Devices& devices();

// A port as it is now: addresses come and go with the link.
struct PortState {
  ibv_port_attr attributes{};
  int gid_index = -1;
  ibv_gid gid{};
  std::string gid_type;

  bool is_ethernet() const { return attributes.link_layer == IBV_LINK_LAYER_ETHERNET; }
  bool usable() const { return attributes.state == IBV_PORT_ACTIVE && gid_index >= 0; }
};

// One port of one device.
struct Nic {
  Device* device;
  uint8_t port;
  // -1 chooses the best.
  int gid_index = -1;

  std::string name() const { return device->name + ":" + std::to_string(port); }
  PortState query() const;
};

constexpr size_t kMaxNics = 16;

// Those named, each as DEVICE[:PORT[:GID_INDEX]], in that order; with no names, every port that is
// up. Throws std::invalid_argument for a name that this machine lacks.
std::vector<Nic> select_nics(const std::vector<std::string>& names);

}  // namespace torte::rdma
