// One call to a Master, on a connection of its own. It belongs to the client's loop.
#pragma once

#include "client/host/tls_stream.h"
#include "client/wire/frames.h"
#include "client/world.h"
#include "transports/tcp/dialer.h"

namespace torte::client {

class MasterSocket final : public Watcher {
 public:
  struct Owner {
    std::function<void(std::string_view message)> received;
    // The last event, which comes even after `hang_up`. With no error the call has ended well.
    std::function<void(const std::optional<Error>&)> closed;
  };

  // No event comes before this returns. `lookup` outlives this: it passes a slow name lookup from
  // one call to the next.
  MasterSocket(Loop& loop, std::string address, TcpDialer::SharedLookup& lookup,
               const std::optional<TlsMaterial>& tls, const pb::CallStart& start, Owner owner);

  // It does nothing after `hang_up`.
  void send(std::string_view message);
  // Unless `now`, it sends what is queued and waits a moment for the Master to take it.
  void hang_up(bool now);

  bool greeted() const { return frames_.greeted(); }
  // If that is why it has closed.
  const std::optional<Mismatch>& mismatch() const { return mismatch_; }

 private:
  void on_dialed(Fd socket, const std::string& error);
  void on_ready() override;
  void on_deadline() override;
  void queue(FrameKind kind, std::string_view payload);
  void write();
  void read();
  void decrypt(std::string_view bytes);
  void take(std::string_view bytes);
  void broke(const std::string& cause);
  void close(std::optional<Error> error);

  const std::string address_;
  const Owner owner_;
  TcpDialer::SharedLookup& lookup_;
  TcpDialer dialer_;
  std::optional<TlsStream> tls_;
  std::optional<Mismatch> mismatch_;
  FrameReader frames_;
  // As it goes on the socket.
  std::string unsent_;
  size_t sent_bytes_ = 0;
  bool leaving_ = false;
  bool closed_ = false;
};

}  // namespace torte::client
