// A namespace of the guest's NVMe target that holds one segment. Its backing file is also mapped,
// so that a test sees what lands, and a stand-in for the provider's claim port admits writers.
#pragma once

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>

#include <fstream>

#include "disk/disk_header.h"
#include "engine/bytes.h"
#include "engine/medium.h"
#include "transports/socket.h"
#include "transports/wire.h"

namespace torte::testing {

inline bool has_nvme_target() { return std::getenv("NVMEOF_ADDR") != nullptr; }

class NvmeNamespace {
 public:
  // The subsystem stays for the next test that gives this `number`, which saves a connection.
  NvmeNamespace(uint32_t number, size_t size_bytes, const Digest& key, const ClusterId& cluster_id)
      : name_("conformance-" + std::to_string(number)),
        size_bytes_(size_bytes),
        file_(create_file()),
        mapping_(size_bytes + 2 * kDiskBlockBytes, file_.get()),
        target{"tcp", std::getenv("NVMEOF_ADDR"),
               static_cast<uint16_t>(std::stoi(std::getenv("NVMEOF_TCP_PORT"))),
               "nqn.2025-01.org.example:" + name_} {
    target.uid[0] = std::byte(number);
    target.claim_address = "127.0.0.1:" + std::to_string(port_of(listener_.get()));
    std::ranges::fill(mapping_.bytes(), std::byte{});
    put_le(mapping_.bytes().data(), encode_disk_header({target.uid, size_bytes}));
    offer();
    claims_ = std::jthread([=, this](std::stop_token stop) {
      while (!stop.stop_requested()) answer_claim(key, cluster_id);
    });
  }

  std::span<std::byte> memory() const {
    return mapping_.bytes().subspan(kDiskBlockBytes, size_bytes_);
  }

 private:
  Fd create_file() const {
    Fd file(open(("/run/" + name_).c_str(), O_RDWR | O_CREAT, 0600));
    if (!file || ftruncate(file.get(), size_bytes_ + 2 * kDiskBlockBytes) != 0) {
      throw SystemError(errno, "cannot create a namespace's file");
    }
    return file;
  }

  void offer() const {
    const std::string root = "/sys/kernel/config/nvmet/";
    const std::string subsystem = root + "subsystems/" + target.nqn;
    if (mkdir(subsystem.c_str(), 0700) != 0) return;
    mkdir((subsystem + "/namespaces/1").c_str(), 0700);
    std::ofstream(subsystem + "/attr_allow_any_host") << 1;
    std::ofstream(subsystem + "/namespaces/1/device_path") << "/run/" + name_;
    std::ofstream(subsystem + "/namespaces/1/buffered_io") << 1;
    std::ofstream(subsystem + "/namespaces/1/enable") << 1;
    if (symlink(subsystem.c_str(), (root + "ports/1/subsystems/" + target.nqn).c_str()) != 0) {
      throw SystemError(errno, "cannot offer a subsystem");
    }
  }

  void answer_claim(const Digest& key, const ClusterId& cluster_id) const {
    pollfd ready{listener_.get(), POLLIN, 0};
    if (poll(&ready, 1, 20) != 1) return;
    const Fd writer(accept(listener_.get(), nullptr, nullptr));
    std::array<std::byte, wire::kHelloBytes> bytes{};
    recv(writer.get(), bytes.data(), bytes.size(), MSG_WAITALL);
    const auto hello = wire::parse_hello(bytes).frame;
    const bool known = hello && hello->identity.cluster_id == cluster_id &&
                       hello->credential == wire::credential_for(key, hello->identity);
    std::array<std::byte, 40> reply{};
    put_le(&reply[0], wire::encode(wire::Welcome{known ? wire::Status::ok : wire::Status::denied}));
    put_le(&reply[wire::kWelcomeBytes], uint64_t{size_bytes_});
    send_greeting(writer.get(), reply);
  }

  const std::string name_;
  const size_t size_bytes_;
  const Fd file_;
  const Mapping mapping_;
  const Fd listener_ = listen_tcp("127.0.0.1", 0, "");
  std::jthread claims_;

 public:
  NvmeofTarget target;
};

}  // namespace torte::testing
