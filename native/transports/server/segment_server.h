// A provider's data plane: it serves segments to the local, shm and tcp transports, sets up rdma's
// queue pairs, and cuts writers off. One thread owns it. A future that it returns is ready, at the
// latest, when it is destroyed.
#pragma once

#include <future>
#include <unordered_map>

#include "transports/server/server_connection.h"

namespace torte {

struct ServerOptions {
  std::string host = "127.0.0.1";
  uint16_t port = 0;
  Digest key{};
  std::string shm_socket;
  std::string congestion = "cubic";
  unsigned threads = 2;
  std::vector<std::string> rdma_devices = {};
};

class SegmentServer {
 public:
  // Throws SystemError if it cannot listen.
  explicit SegmentServer(const ServerOptions& options);
  ~SegmentServer();

  uint16_t port() const { return port_; }
  // Only a medium pinned here is served over rdma. Withdrawing it unpins it.
  const std::shared_ptr<rdma::Target>& rdma() const { return table_.rdma(); }

  void serve(const ClusterId& cluster_id, uint32_t segment_id, std::shared_ptr<Medium> medium);
  // Ready when the server no longer touches the medium.
  std::future<bool> withdraw(uint32_t segment_id);
  // Ready when nothing more can be written from these connections.
  std::future<bool> fence(uint64_t member_id, std::vector<uint64_t> connection_ids);
  // Also refuses the member from now on. False while it still has a segment mapped.
  std::future<bool> fence(uint64_t member_id);
  // Refuses every member whose lease has ended, and closes its connections.
  void set_roster(const Roster& roster);

 private:
  class Listener;
  using Connections = std::unordered_map<ServerConnection*, std::unique_ptr<ServerConnection>>;

  template <typename Connection>
  void adopt(Fd socket);
  // Closes the admitted connections that `closes` picks, on every loop, waits for the disk writes
  // that `awaits` picks, and then answers `result`.
  std::future<bool> cut_off(std::function<bool(const ServerConnection&)> closes,
                            WriteLedger::Matches awaits, bool result);
  std::future<bool> cut_off_writers(std::function<bool(const wire::Hello&)> matches, bool result);

  SegmentTable table_;
  ConnectionLimiter limiter_;
  const std::string shm_socket_;
  uint16_t port_;
  LoopGroup loops_;
  // One for each loop, and touched only by its thread.
  std::vector<Connections> connections_;
  std::vector<std::unique_ptr<Listener>> listeners_;
};

}  // namespace torte
