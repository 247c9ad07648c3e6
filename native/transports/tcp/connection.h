// One pipelined connection to a provider, which opens when it has work and again after it breaks.
// A WRITE of which any byte was sent ends with the provider's reply or with this connection's id,
// and is never sent again. Belongs to its loop's thread, but for the members marked otherwise.
#pragma once

#include <deque>

#include "transports/inbox.h"
#include "transports/page_lender.h"
#include "transports/tcp/dialer.h"
#include "transports/tcp/gather_ring.h"
#include "transports/wire.h"

namespace torte {

struct TcpEndpoint {
  std::string address;
  wire::Hello hello;
  std::string congestion;
  std::chrono::milliseconds stall;
};

class TcpConnection final : public Watcher {
 public:
  using OnStall = std::function<void(TcpConnection*, const Outcome&)>;
  TcpConnection(Loop& loop, TcpEndpoint endpoint, OnStall on_stall);

  // Any thread may call these five.
  void post(std::span<Request* const> requests);
  void post_sweep();
  void post_failure(const Outcome& outcome);
  uint64_t load_bytes() const { return load_bytes_; }
  std::chrono::nanoseconds latency() const { return latency_; }

 private:
  enum class Phase { closed, dialing, greeting, open };

  // A command of which at least one byte has been sent.
  struct Flight {
    // Null once a READ is abandoned; its reply is then discarded.
    Request* request;
    std::array<std::byte, wire::kCommandBytes> header;
    wire::Command command;
    uint32_t sent_bytes = 0;
    // When an abandoned WRITE stops being waited for.
    std::optional<Time> give_up_at = {};
    // A scattered WRITE's payload, in the ring.
    std::span<std::byte> gathered = {};

    bool is_write() const { return command.opcode == Opcode::write; }
    uint32_t frame_bytes() const { return wire::kCommandBytes + (is_write() ? command.length : 0); }
  };

  // connection.cc: the connection's life.
  void on_ready() override;
  void on_deadline() override;
  void enqueue(Request* request);
  void pump();
  void on_dialed(Fd socket, const std::string& error);
  void sweep();
  bool busy() const { return !queue_.empty() || !flights_.empty(); }
  void finish(Request* request, Outcome outcome);
  void note_latency();
  Outcome blame(Cause cause, const std::string& problem) const;
  std::deque<Flight> disconnect();
  void fail_all(const Outcome& outcome);
  enum class Reason { broken, canceled_write };
  void reconnect(Reason reason, const std::string& problem);

  // connection_io.cc: frames in and out.
  Flight flight_for(Request* request, uint32_t tag) const;
  bool has_partial_frame() const;
  bool lends(const Request& request);
  bool can_start(const Request& request);
  bool has_unsent();
  void send();
  ssize_t send_some();
  ssize_t lend_payload(Flight& flight, std::span<iovec> vectors);
  void sent(size_t count);
  void receive();
  Inbox::Received receive_some();
  void take_staged();
  bool take_welcome();
  bool take_reply();
  void received(size_t count);
  void land(Outcome outcome);

  TcpEndpoint endpoint_;
  const OnStall on_stall_;
  TcpDialer dialer_;
  Phase phase_ = Phase::closed;
  StallTimer stall_;

  std::deque<Request*> queue_;
  std::deque<Flight> flights_;
  uint32_t next_tag_ = 0;
  PageLender lender_;
  GatherRing ring_;
  Inbox inbox_;
  // What is still to come of the first flight's payload; 0 between replies.
  uint32_t payload_left_bytes_ = 0;
  // When a frame went out with nothing ahead of it, so that its answer times a round trip.
  std::optional<Time> timed_since_;

  std::atomic<uint64_t> load_bytes_ = 0;
  std::atomic<std::chrono::nanoseconds> latency_{};
  std::atomic<bool> sweep_due_ = false;
};

}  // namespace torte
