// Connects to HOST:PORT without blocking its loop, whose thread owns it: a name is resolved on a
// thread of its own, and its addresses are tried in turn.
#pragma once

#include "engine/loop.h"
#include "transports/socket.h"

namespace torte {

class TcpDialer final : public Watcher {
  struct NameLookup;

 public:
  using SharedLookup = std::shared_ptr<NameLookup>;
  // Receives a connected socket, or none and the reason.
  using OnDone = std::function<void(Fd, const std::string&)>;
  TcpDialer(Loop& loop, OnDone on_done) : Watcher(loop), on_done_(std::move(on_done)) {}

  // May call back before it returns.
  void dial(const std::string& address, const std::string& congestion);
  void abort() { unwatch(); }
  // Aborts, and gives the name lookup that is under way, if any. The next dialer of the same
  // address takes it over before it dials.
  SharedLookup hand_over();
  void take_over(SharedLookup lookup) { lookup_ = std::move(lookup); }
  void on_ready() override;

 private:
  void on_deadline() override;
  void look_up(const std::string& host, const std::string& port);
  void try_next();

  const OnDone on_done_;
  std::string congestion_;
  // Kept across abort(), so that a name server that hangs holds one thread and not one a dial.
  SharedLookup lookup_;
  Resolved untried_;
  // A name's addresses each get a moment at first, so that a silent one does not hide the others.
  size_t hasty_tries_ = 0;
  Address trying_;
  Time try_until_ = Time::max();
};

}  // namespace torte
