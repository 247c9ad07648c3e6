#include "nvmeof/fabrics.h"

#include <dirent.h>
#include <fcntl.h>
#include <netdb.h>

#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>

#include "engine/hmac.h"
#include "transports/socket.h"

namespace torte {
namespace {

// The kernel scans for namespaces after the connection is made.
constexpr std::chrono::seconds kScanPatience{5};
constexpr std::chrono::milliseconds kScanInterval{10};

std::string first_line_of(const std::string& path) {
  const Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  char bytes[4096];
  const ssize_t count = file ? read(file.get(), bytes, sizeof bytes) : 0;
  const std::string text(bytes, count > 0 ? count : 0);
  return text.substr(0, text.find('\n'));
}

std::string label_of(const NvmeofTarget& target) {
  return target.transport + "://" + target.host + ":" + std::to_string(target.port) + "/" +
         target.nqn;
}

// Under multipath, nvme0n1 stands for all paths, and the paths are hidden disks such as nvme0c1n1.
std::vector<NvmeDevice> devices_of(const NvmeofTarget& target) {
  std::vector<NvmeDevice> found;
  const std::unique_ptr<DIR, int (*)(DIR*)> disks(opendir("/sys/block"), closedir);
  while (const dirent* entry = disks ? readdir(disks.get()) : nullptr) {
    const std::string name = entry->d_name;
    const auto attribute = [&](const char* file) {
      return first_line_of("/sys/block/" + name + "/" + file);
    };
    if (!name.starts_with("nvme") || attribute("hidden") == "1") continue;
    if (attribute("device/subsysnqn") != target.nqn) continue;
    const NvmeDevice device{"/dev/" + name, attribute("wwid"),
                            uint32_t(std::strtoul(attribute("nsid").c_str(), nullptr, 10)),
                            std::strtoull(attribute("size").c_str(), nullptr, 10) * 512};
    const bool wanted = target.wwid.empty()
                            ? target.namespace_id == 0 || target.namespace_id == device.namespace_id
                            : target.wwid == device.wwid;
    if (wanted && device.size_bytes > 0 && !device.wwid.empty()) found.push_back(device);
  }
  return found;
}

// The kernel wants one host id for each host NQN, and the same one every time.
std::string host_id_for(const std::string& host_nqn) {
  const std::string subject = first_line_of("/proc/sys/kernel/hostname") + " " + host_nqn;
  const Digest digest = hmac_sha256(Digest{}, std::as_bytes(std::span(subject)));
  std::string id;
  for (size_t i = 0; i < 16; i++) {
    char pair[3];
    std::snprintf(pair, sizeof pair, "%02x", unsigned(digest[i]));
    id += (i == 4 || i == 6 || i == 8 || i == 10 ? "-" : "") + std::string(pair);
  }
  return id;
}

std::string connect_options(const NvmeofTarget& target, const Address& address) {
  std::string options;
  const auto add = [&](const std::string& name, const std::string& value) {
    if (value.find_first_of(std::string(",\n\0", 3)) != std::string::npos) {
      throw Refusal("INVALID", "the " + name + " of an NVMe-oF target holds a comma or a newline");
    }
    if (!value.empty()) options += (options.empty() ? "" : ",") + name + "=" + value;
  };
  char numeric[NI_MAXHOST] = "";
  getnameinfo(address.get(), address.size, numeric, sizeof numeric, nullptr, 0, NI_NUMERICHOST);
  add("nqn", target.nqn);
  add("transport", target.transport);
  add("traddr", numeric);
  add("trsvcid", std::to_string(target.port));
  const std::string own_nqn = first_line_of("/etc/nvme/hostnqn");
  const std::string host_nqn = target.host_nqn.empty() ? own_nqn : target.host_nqn;
  const std::string own_id = host_nqn == own_nqn ? first_line_of("/etc/nvme/hostid") : "";
  add("hostnqn", host_nqn);
  if (!host_nqn.empty()) add("hostid", own_id.empty() ? host_id_for(host_nqn) : own_id);
  add("dhchap_secret", target.host_secret);
  add("dhchap_ctrl_secret", target.controller_secret);
  return options;
}

void connect_controller(const NvmeofTarget& target) {
  const std::string problem = "cannot connect to " + label_of(target) + ": ";
  const Fd fabrics(open("/dev/nvme-fabrics", O_RDWR | O_CLOEXEC));
  if (!fabrics) {
    const int error = errno;
    throw Refusal("UNSUPPORTED",
                  problem + "/dev/nvme-fabrics: " + error_text(error) +
                      (error == ENOENT ? "; run \"modprobe nvme-" + target.transport + "\""
                                       : "; run as root, or have root run \"nvme connect\""));
  }
  // The kernel logs an option that it does not know, with its value.
  if (!target.host_secret.empty() &&
      first_line_of("/dev/nvme-fabrics").find("dhchap_secret") == std::string::npos) {
    throw Refusal("UNSUPPORTED", problem + "this kernel has no DH-CHAP: use one built with it");
  }
  const Resolved resolved = resolve(target.host, std::to_string(target.port), Lookup::blocking);
  std::string cause = resolved.error;
  for (const Address& address : resolved.addresses) {
    const std::string options = connect_options(target, address);
    if (write(fabrics.get(), options.data(), options.size()) >= 0 || errno == EALREADY) return;
    cause = error_text(errno);
  }
  throw Refusal("UNAVAILABLE", problem + cause +
                                   "; check the address, the NQN and that the target allows this "
                                   "host (dmesg has the kernel's reason)");
}

}  // namespace

NvmeDevice attach_namespace(const NvmeofTarget& target) {
  auto found = devices_of(target);
  if (found.empty()) {
    connect_controller(target);
    const auto deadline = std::chrono::steady_clock::now() + kScanPatience;
    // Until two looks agree, since namespaces appear one by one and before their device files.
    for (size_t before = 0; std::chrono::steady_clock::now() < deadline; before = found.size()) {
      std::this_thread::sleep_for(kScanInterval);
      found = devices_of(target);
      if (before > 0 && found.size() == before && access(found[0].path.c_str(), F_OK) == 0) break;
    }
  }
  if (found.empty()) {
    throw Refusal("INVALID", label_of(target) + " shows this host no such namespace: see " +
                                 "\"nvme list\" for those that it has");
  }
  if (found.size() > 1 && target.wwid.empty() && target.namespace_id == 0) {
    throw Refusal("INVALID", label_of(target) + " has several namespaces: choose with ?nsid=N");
  }
  return found.front();
}

}  // namespace torte
