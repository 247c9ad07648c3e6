// Connects to HOST:PORT without blocking its loop, whose thread owns it: a name is resolved on a
// thread of its own, and its addresses are tried in turn.
#pragma once

#include "engine/loop.h"
#include "transports/socket.h"

namespace torte {

class TcpDialer final : public Watcher {
 public:
  // Receives a connected socket, or none and the reason.
  using OnDone = std::function<void(Fd, const std::string&)>;
  TcpDialer(Loop& loop, OnDone on_done) : Watcher(loop), on_done_(std::move(on_done)) {}

  // May call back before it returns.
  void dial(const std::string& address, const std::string& congestion);
  void abort() { unwatch(); }
  void on_ready() override;

 private:
  struct NameLookup;

  void look_up(const std::string& host, const std::string& port);
  void try_next();

  const OnDone on_done_;
  std::string congestion_;
  // Kept across abort(), so that a name server that hangs holds one thread and not one a dial.
  std::shared_ptr<NameLookup> lookup_;
  Resolved untried_;
};

}  // namespace torte
