// One call to a Master, on a connection of its own. It belongs to the client's loop.
#pragma once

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

  // No event comes before this returns.
  MasterSocket(Loop& loop, std::string address, const char* method, Owner owner);

  void send(std::string_view message);
  // Unless `now`, it sends what is queued and waits a moment for the Master to take it.
  void hang_up(bool now);

 private:
  void on_dialed(Fd socket, const std::string& error);
  void on_ready() override;
  void on_deadline() override;
  void write();
  void read();
  void take(std::string_view bytes);
  void broke(const std::string& cause);
  void close(std::optional<Error> error);

  const std::string address_;
  const Owner owner_;
  TcpDialer dialer_;
  FrameReader frames_;
  std::string unsent_;
  size_t sent_bytes_ = 0;
  bool leaving_ = false;
  bool closed_ = false;
};

}  // namespace torte::client
