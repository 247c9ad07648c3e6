// Real servers and a real engine on loopback, for the native tests.
#pragma once

#include <gtest/gtest.h>
#include <poll.h>

#include <random>

#include "engine/bytes.h"
#include "engine/engine.h"
#include "rdma/survey.h"
#include "testing/nvme_namespace.h"
#include "transports/server/segment_server.h"
#include "transports/socket.h"

namespace torte::testing {

using namespace std::chrono_literals;
using Bytes = std::vector<std::byte>;

constexpr size_t KiB = 1024;
constexpr size_t MiB = 1024 * KiB;
constexpr size_t kSegmentBytes = 8 * MiB;
constexpr Digest kKey{std::byte{42}};
constexpr Identity kMember{{std::byte{1}}, 7};
constexpr auto kPatience = 20s;

inline Bytes random_bytes(size_t size, uint64_t seed = 1) {
  std::mt19937_64 random(seed);
  Bytes bytes(size + 8);
  for (size_t at = 0; at < size; at += 8) put_le(&bytes[at], random());
  bytes.resize(size);
  return bytes;
}

inline bool same(std::span<const std::byte> a, std::span<const std::byte> b) {
  return a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size()) == 0;
}

inline Bytes checksums_of(std::span<const std::byte> bytes) {
  Bytes sums;
  for (size_t at = 0; at < bytes.size(); at += kChecksumSpanBytes) {
    const auto span = bytes.subspan(at, std::min<size_t>(kChecksumSpanBytes, bytes.size() - at));
    sums.resize(sums.size() + 4);
    put_le(&sums[sums.size() - 4], crc32c(0, span));
  }
  return sums;
}

inline bool eventually(const std::function<bool()>& condition) {
  for (const Time deadline = Clock::now() + kPatience; Clock::now() < deadline;) {
    if (condition()) return true;
    std::this_thread::sleep_for(1ms);
  }
  return false;
}

struct Planned {
  uint64_t source_offset;
  uint64_t target_offset;
  uint32_t length;
  uint32_t segment_id = 1;
  uint32_t rank = 0;
  uint32_t zero = 0;
};
using Plan = std::vector<Planned>;

inline RemoteSegment describe(uint32_t id, uint16_t port, const std::string& shm_socket = "") {
  return {id, kSegmentBytes, "127.0.0.1:" + std::to_string(port), shm_socket,
          wire::credential_for(kKey, kMember)};
}

inline std::string fresh_socket_name() {
  return "@torte-test-" + std::to_string(getpid()) + "-" + std::to_string(std::random_device()());
}

// Adds rdma where there are devices. In the guest there must be.
inline std::vector<std::string> with_rdma(std::vector<std::string> transports) {
  if (getenv("RDMA_DEV0") || !rdma::survey().ports.empty()) transports.push_back("rdma");
  return transports;
}

struct Provider {
  explicit Provider(uint32_t segment_id, const std::string& host = "127.0.0.1")
      : server(std::in_place, ServerOptions{host, 0, kKey, shm_socket}),
        segment(describe(segment_id, server->port(), shm_socket)) {
    server->serve(kMember.cluster_id, segment_id, medium);
    // Pinning takes long under emulation, so only the tests of rdma do it.
    const auto* test = ::testing::UnitTest::GetInstance()->current_test_info();
    if (test->value_param() && test->value_param() == std::string("\"rdma\"")) {
      segment.has_rdma = !server->rdma()->pin(medium).empty();
    }
  }

  // From now on the segment is reached over NVMe-oF. Only in the guest.
  void move_to_namespace() {
    nvme.emplace(segment.id, kSegmentBytes, kKey, kMember.cluster_id);
    segment.nvmeof = nvme->target;
  }

  std::span<std::byte> at(size_t offset, size_t size) {
    return (nvme ? nvme->memory() : medium->memory()).subspan(offset, size);
  }
  void store(size_t offset, const Bytes& bytes) {
    std::memcpy(at(offset, bytes.size()).data(), bytes.data(), bytes.size());
  }

  const std::string shm_socket = fresh_socket_name();
  const std::shared_ptr<DramMedium> medium = std::make_shared<DramMedium>(kSegmentBytes);
  std::optional<SegmentServer> server;
  RemoteSegment segment;
  std::optional<NvmeNamespace> nvme;
};

class Client {
 public:
  explicit Client(std::vector<std::string> transports, std::chrono::milliseconds stall = 60s)
      : engine({.transports = std::move(transports), .stall = stall}, [this] {
          std::lock_guard lock(mutex_);
          arrived_.notify_all();
        }) {
    engine.set_identity(kMember);
  }

  uint64_t stage(Opcode opcode, const Plan& plan, uint64_t start, uint64_t length,
                 std::vector<std::span<std::byte>> buffers, Bytes* checksums = nullptr) {
    TransferSpec spec{++last_id_,  opcode, std::as_bytes(std::span(plan)),
                      start,       length, std::move(buffers),
                      std::nullopt};
    if (checksums) spec.checksums = *checksums;
    engine.stage(spec);
    return last_id_;
  }

  uint64_t start(Opcode opcode, const Plan& plan, Bytes& value, Bytes* checksums = nullptr) {
    const uint64_t id = stage(opcode, plan, 0, value.size(), {value}, checksums);
    engine.flush();
    return id;
  }

  Result wait(uint64_t id) {
    engine.flush();
    std::unique_lock lock(mutex_);
    const bool arrived = arrived_.wait_for(lock, kPatience, [&] {
      for (Result& result : engine.take_results()) results_.emplace(result.id, std::move(result));
      return results_.contains(id);
    });
    if (!arrived) throw std::runtime_error("no result arrived");
    return results_.extract(id).mapped();
  }

  Result read(const Plan& plan, Bytes& value, Bytes* checksums = nullptr) {
    return wait(start(Opcode::read, plan, value, checksums));
  }
  Result write(const Plan& plan, Bytes& value, Bytes* checksums = nullptr) {
    return wait(start(Opcode::write, plan, value, checksums));
  }

 private:
  std::mutex mutex_;
  std::condition_variable arrived_;
  std::map<uint64_t, Result> results_;
  uint64_t last_id_ = 0;

 public:
  Engine engine;
};

// Such as "FAILED corrupt@1": the state, then each fault's cause and segment, and a "!" if its
// bytes may still land.
inline std::string summary(const Result& result) {
  std::string text = std::array{"COMPLETE", "FAILED", "CANCELED"}[static_cast<int>(result.state)];
  for (const Fault& fault : result.faults) {
    text += std::string(" ") + name_of(fault.outcome.cause) + "@" +
            std::to_string(fault.segment_id) + (fault.outcome.connection_id ? "!" : "");
  }
  return text;
}

// One end of a connection, driven by the test a step at a time.
class Wire {
 public:
  static Wire connect_to(const Address& address) {
    Fd fd(socket(address.storage.ss_family, SOCK_STREAM, 0));
    EXPECT_EQ(connect(fd.get(), address.get(), address.size), 0);
    return Wire(std::move(fd));
  }
  static Wire connect_to(uint16_t port) {
    return connect_to(
        resolve("127.0.0.1", std::to_string(port), Lookup::numeric_only).addresses[0]);
  }
  static Wire accept_from(const Fd& listener) {
    await(listener);
    return Wire(Fd(accept(listener.get(), nullptr, nullptr)));
  }

  void send(std::span<const std::byte> bytes) {
    ::send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  }

  // Shorter than `size` if the other end closed.
  Bytes take(size_t size) {
    Bytes bytes(size);
    size_t have = 0;
    while (have < size) {
      await(fd_);
      const ssize_t count = recv(fd_.get(), &bytes[have], size - have, 0);
      if (count <= 0) break;
      have += count;
    }
    bytes.resize(have);
    return bytes;
  }

  bool closed() { return take(1).empty(); }
  void close() { fd_ = Fd(); }

  wire::Status greet(const wire::Hello& hello) {
    send(wire::encode(hello));
    return wire::parse_welcome(take(wire::kWelcomeBytes)).frame.value().status;
  }
  wire::Hello welcome() {
    const auto hello = wire::parse_hello(take(wire::kHelloBytes)).frame.value();
    send(wire::encode(wire::Welcome{wire::Status::ok}));
    return hello;
  }
  wire::Command command() { return wire::parse_command(take(wire::kCommandBytes)).frame.value(); }
  wire::Reply reply() { return wire::parse_reply(take(wire::kReplyBytes)).frame.value(); }
  void answer(const wire::Command& command, std::span<const std::byte> payload = {}) {
    const uint32_t length = command.opcode == Opcode::read ? command.length : 0;
    send(wire::encode(wire::Reply{wire::Status::ok, command.tag, length}));
    if (!payload.empty()) send(payload);
  }

 private:
  explicit Wire(Fd fd) : fd_(std::move(fd)) {}

  static void await(const Fd& fd) {
    pollfd ready{fd.get(), POLLIN, 0};
    if (poll(&ready, 1, kPatience / 1ms) != 1) throw std::runtime_error("the other end is silent");
  }

  Fd fd_;
};

}  // namespace torte::testing
