// The provider's end of a data connection. Nothing is served before the hello is admitted, and
// nothing touches a medium after close() but the disk writes in the ledger.
// Each belongs to one loop's thread.
#pragma once

#include <deque>
#include <functional>

#include "engine/doorbell.h"
#include "transports/inbox.h"
#include "transports/server/connection_limiter.h"
#include "transports/server/segment_table.h"

namespace torte {

class ServerConnection : public Watcher {
 public:
  // `on_closed` is called once, and arranges for the connection to be destroyed.
  using OnClosed = std::function<void(ServerConnection*)>;
  ServerConnection(Loop& loop, Fd socket, SegmentTable& table,
                   std::shared_ptr<ConnectionLimiter::Permit> permit, OnClosed on_closed);

  // Empty until the connection is admitted.
  const std::optional<wire::Hello>& hello() const { return hello_; }
  virtual bool uses(const Medium& medium) const = 0;
  void close();

 protected:
  // Sends the welcome, and returns whether the hello was admitted.
  virtual bool greet(const wire::Hello& hello) = 0;
  virtual void serve() = 0;
  virtual void release_media() = 0;
  virtual void on_timer() = 0;

  SegmentTable& table_;

 private:
  void on_ready() final;
  void on_deadline() final;

  // Answers, and returns false, if the member has too many connections.
  bool take_permit(const wire::Hello& hello);

  const std::shared_ptr<ConnectionLimiter::Permit> permit_;
  const OnClosed on_closed_;
  std::array<std::byte, wire::kHelloBytes> greeting_;
  size_t greeting_bytes_ = 0;
  std::optional<wire::Hello> hello_;
};

// Answers commands in order. A WRITE is answered after its last byte is in the segment, which
// for a disk means on stable storage.
class TcpServerConnection : public ServerConnection {
 public:
  using ServerConnection::ServerConnection;
  bool uses(const Medium& medium) const override;

 protected:
  bool greet(const wire::Hello& hello) override;
  void serve() override;
  void release_media() override;

 private:
  struct Answer {
    std::array<std::byte, wire::kReplyBytes> header;
    // Null if the command was refused.
    std::shared_ptr<Medium> medium;
    uint64_t offset;
    // The bytes still to move: out after the header for a READ, in before it for a WRITE.
    uint32_t length;
    // For a disk; `offset` is then within the job's payload.
    DiskIo::Job job = {};
    uint32_t tag = 0;
    // The header waits for the job's result.
    bool pending = false;

    std::byte* memory() const { return (job ? job->payload() : medium->memory()).data() + offset; }
    // Whether it can be sent.
    bool settle();
    bool lends_pages() const;
    void advance(size_t count) {
      offset += count;
      length -= count;
    }
  };

  void on_timer() override;
  bool wants_commands() const;
  bool has_ready_answer() { return !answers_.empty() && answers_.front().settle(); }

  // These return false if the connection must close.
  bool receive(bool& drained);
  bool take_staged();
  bool send_answers();

  // False if the command must wait for a bounce buffer.
  bool begin(const wire::Command& command);
  void written(size_t count);
  ssize_t send_some();
  void sent(size_t count);

  // If the hello asked for it, this has the connection to itself.
  std::unique_ptr<rdma::Responder> rdma_;

  Inbox inbox_;
  std::optional<Answer> writing_;
  bool large_writes_ = false;
  std::deque<Answer> answers_;
  size_t header_sent_bytes_ = 0;

  size_t held_disk_bytes_ = 0;
  // The first command in the inbox waits for a bounce buffer.
  bool starved_ = false;
  Time disk_checked_at_;
  Doorbell doorbell_{loop(), [this] {
                       if (fd() >= 0) serve();
                     }};
};

// Passes a segment's file, and then stays open only so that each end sees the other go; unless the
// hello asks to send commands.
class ShmServerConnection final : public TcpServerConnection {
 public:
  using TcpServerConnection::TcpServerConnection;
  bool uses(const Medium& medium) const override;

 private:
  bool greet(const wire::Hello& hello) override;
  void serve() override;
  void release_media() override;

  std::shared_ptr<Medium> medium_;
};

}  // namespace torte
