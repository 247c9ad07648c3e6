// What an initiator needs to attach a segment's namespace. No message may quote the two secrets.
#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace torte {

struct NvmeofTarget {
  // "tcp" or "rdma".
  std::string transport;
  std::string host;
  uint16_t port = 0;
  std::string nqn;
  // 0 takes the subsystem's only namespace.
  uint32_t namespace_id = 0;
  std::string host_nqn = {};
  std::string host_secret = {};
  std::string controller_secret = {};

  // These are empty until a provider has attached it.
  // The namespace's UUID or NGUID, as the kernel's `wwid` spells it.
  std::string wwid = {};
  std::array<std::byte, 16> uid{};
  // HOST:PORT at which a direct writer makes its claim.
  std::string claim_address = {};

  bool operator==(const NvmeofTarget&) const = default;
};

}  // namespace torte
