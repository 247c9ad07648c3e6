// A real client: the core, with the sockets, the engine and the threads that are its world.
//
// All but the public methods run on the loop. Any thread may call those.
#pragma once

#include "client/core.h"
#include "client/host/master_calls.h"
#include "engine/engine.h"
#include "engine/shared_loop.h"

namespace torte::client {

class Client final : World {
 public:
  // Throws if the engine or a thread cannot be had.
  Client(Settings settings, Credentials credentials, EngineOptions engine);
  ~Client() { close(); }

  SharedLoop& loop() { return loop_; }
  // Only on the loop. It outlasts the closing, and then refuses every call.
  Core& core() { return *core_; }

  bool connected() const { return connected_; }
  // Runs `task` on the loop, and returns once it has.
  void run_now(const std::function<void()>& task);
  pb::TransportReport moved();
  std::optional<std::string> take_warning() { return warnings_.take(); }
  void shut_down();
  void close();

 private:
  double now_ms() override;
  void dial(uint64_t wire, const std::string& address, const char* method) override;
  void send(uint64_t wire, std::string_view message) override;
  void hang_up(uint64_t wire, bool now) override;
  void set_identity(const pb::Lease& lease) override;
  void add_segment(const pb::SegmentDescriptor& segment) override;
  void remove_segment(uint32_t id) override { engine_->remove_segment(id); }
  std::optional<Error> move(const TransferSpec& transfer, uint32_t probed_segment) override;
  void cancel(uint64_t transfer) override { engine_->cancel(transfer); }
  pb::TransportReport report() override;

  void take_results();
  Time settle();

  SharedLoop loop_{[this] { return settle(); }};
  std::optional<Engine> engine_;
  Warnings warnings_;
  MasterCalls masters_;
  std::optional<Core> core_;
  // The segment and the length of each probe under way, and what probes have moved by transport.
  std::map<uint64_t, std::pair<uint32_t, uint64_t>> probes_;
  std::map<std::string, uint64_t> probed_bytes_;
  // What the engine said last before it was destroyed.
  pb::TransportReport last_report_;
  bool staged_ = false;
  std::atomic<bool> connected_ = false;
  std::mutex joining_;
  std::thread thread_;
};

}  // namespace torte::client
