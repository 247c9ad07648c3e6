#include "rdma/device.h"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <fstream>
#include <stdexcept>

#include "engine/fd.h"
#include "rdma/survey.h"

namespace torte::rdma {
namespace {

// An address vector has eight bits for the index.
constexpr int kMaxGids = 256;

std::string sysfs_line(const ibv_context* context, const std::string& path) {
  std::string line;
  std::getline(std::ifstream(std::string(context->device->ibdev_path) + "/" + path), line);
  return line;
}

int number_or(std::string_view text, int otherwise) {
  int number;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() ? number : otherwise;
}

std::unique_ptr<Device> open_device(ibv_device* listed, std::string& problem) {
  auto device = std::make_unique<Device>();
  device->name = listed->name;
  if (listed->transport_type != IBV_TRANSPORT_IB) {
    problem = device->name + " is neither InfiniBand nor RoCE: use tcp";
    return nullptr;
  }
  device->context.reset(verbs().open_device(listed));
  if (device->context) device->domain.reset(verbs().alloc_pd(device->context.get()));
  if (!device->domain || verbs().query_device(device->context.get(), &device->limits) != 0) {
    problem = "cannot open " + device->name + " (" + error_text(errno) +
              "): give this process access to /dev/infiniband";
    return nullptr;
  }
  device->numa_node = number_or(sysfs_line(device->context.get(), "device/numa_node"), -1);
  return device;
}

Devices open_devices() {
  if (!verbs().unavailable.empty()) return {verbs().unavailable, {}};
  Devices found{
      "there is no RDMA device: load the NIC's driver and ib_uverbs, and install ibverbs-providers",
      {}};
  int count = 0;
  ibv_device** list = verbs().get_device_list(&count);
  if (!list) return found;
  for (int i = 0; i < count; i++) {
    if (auto device = open_device(list[i], found.unavailable))
      found.all.push_back(std::move(device));
  }
  verbs().free_device_list(list);
  std::ranges::sort(found.all, [](const auto& a, const auto& b) {
    return strverscmp(a->name.c_str(), b->name.c_str()) < 0;
  });
  if (!found.all.empty()) found.unavailable.clear();
  return found;
}

// RoCE v2 is routed and v1 is not; a link-local address is the least likely to reach a peer.
constexpr int kBestGid = 4;
int merit_of(const ibv_gid& gid, const std::string& type) {
  in6_addr address;
  std::memcpy(&address, gid.raw, sizeof address);
  if (type != "RoCE v2") return 1;
  if (IN6_IS_ADDR_V4MAPPED(&address))
    return gid.raw[12] == 169 && gid.raw[13] == 254 ? 2 : kBestGid;
  return IN6_IS_ADDR_LINKLOCAL(&address) ? 2 : 3;
}

std::vector<Nic> every_port() {
  std::vector<Nic> nics;
  for (const auto& device : devices().all) {
    for (int port = 1; port <= device->limits.phys_port_cnt; port++) {
      nics.push_back({device.get(), static_cast<uint8_t>(port)});
    }
  }
  return nics;
}

Nic named_nic(const std::string& name) {
  std::string known;
  for (Nic nic : every_port()) {
    if (name == nic.device->name || name == nic.name()) return nic;
    if (name.starts_with(nic.name() + ":")) {
      nic.gid_index = number_or(std::string_view(name).substr(nic.name().size() + 1), -1);
      if (nic.gid_index >= 0 && nic.gid_index < kMaxGids) return nic;
    }
    known += " " + nic.name();
  }
  throw std::invalid_argument(
      "cannot use the RDMA device \"" + name + "\": " +
      (known.empty() ? devices().unavailable : "give DEVICE[:PORT[:GID_INDEX]], from" + known));
}

}  // namespace

const Devices& devices() {
  const Devices& opened = per_process<Devices>(open_devices);
  // A child that held a context would keep its parent's queue pairs alive.
  for (const auto& device : opened.all) note_descriptor(device->context->cmd_fd);
  return opened;
}

PortState Nic::query() const {
  PortState state;
  ibv_context* context = device->context.get();
  // The exported function fills in a prefix of the structure, which has all that is used here.
  auto* attributes = reinterpret_cast<_compat_ibv_port_attr*>(&state.attributes);
  if (verbs().query_port(context, port, attributes) != 0) return {};
  const bool searches = gid_index < 0 && state.is_ethernet();
  const int first = std::max(gid_index, 0);
  const int end = std::min({searches ? kMaxGids : first + 1, state.attributes.gid_tbl_len});
  for (int index = first, best = 0; index < end && best < kBestGid; index++) {
    ibv_gid gid{};
    if (verbs().query_gid(context, port, index, &gid) != 0 || gid.global.interface_id == 0)
      continue;
    const std::string type = sysfs_line(
        context, "ports/" + std::to_string(port) + "/gid_attrs/types/" + std::to_string(index));
    if (merit_of(gid, type) <= best) continue;
    best = merit_of(gid, type);
    state.gid_index = index;
    state.gid = gid;
    state.gid_type = type;
  }
  return state;
}

std::vector<Nic> select_nics(const std::vector<std::string>& names) {
  if (names.size() > kMaxNics) throw std::invalid_argument("name at most 16 RDMA devices");
  std::vector<Nic> nics;
  for (const std::string& name : names) nics.push_back(named_nic(name));
  if (!names.empty()) return nics;
  for (const Nic& nic : every_port()) {
    if (nics.size() < kMaxNics && nic.query().usable()) nics.push_back(nic);
  }
  return nics;
}

Survey survey() {
  constexpr const char* kStates[] = {"UNKNOWN", "DOWN", "INIT", "ARMED", "ACTIVE", "ACTIVE_DEFER"};
  Survey found{devices().unavailable, {}};
  for (const Nic& nic : every_port()) {
    const PortState state = nic.query();
    const ibv_port_attr& port = state.attributes;
    const ibv_device_attr& limits = nic.device->limits;
    char gid[INET6_ADDRSTRLEN] = "";
    if (state.gid_index >= 0) inet_ntop(AF_INET6, state.gid.raw, gid, sizeof gid);
    found.ports.push_back({
        .device = nic.device->name,
        .port = nic.port,
        .state = kStates[port.state <= IBV_PORT_ACTIVE_DEFER ? port.state : 0],
        .link_layer = state.is_ethernet() ? "Ethernet" : "InfiniBand",
        .mtu_bytes = port.active_mtu ? 128u << port.active_mtu : 0,
        .numa_node = nic.device->numa_node,
        .lid = port.lid,
        .gid_index = state.gid_index,
        .gid = gid,
        .gid_type = state.gid_type,
        .max_qp = static_cast<uint64_t>(limits.max_qp),
        .max_qp_wr = static_cast<uint64_t>(limits.max_qp_wr),
        .max_sge = static_cast<uint64_t>(limits.max_sge),
        .max_cqe = static_cast<uint64_t>(limits.max_cqe),
        .max_rd_atomic = static_cast<uint64_t>(limits.max_qp_rd_atom),
        .max_message_bytes = port.max_msg_sz,
        .max_region_bytes = limits.max_mr_size,
    });
  }
  return found;
}

}  // namespace torte::rdma
