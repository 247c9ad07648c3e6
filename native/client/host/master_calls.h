// A client's calls to Masters. It gives each the credentials of that moment, and judges from one
// call to the next whether a refusal will last. It belongs to the client's loop.
#pragma once

#include "client/host/credentials.h"
#include "client/host/master_socket.h"

namespace torte::client {

class MasterCalls final : Watcher {
 public:
  struct Owner {
    std::function<void(uint64_t wire, std::string_view message)> received;
    // As MasterSocket's.
    std::function<void(uint64_t wire, const std::optional<Error>&)> closed;
  };

  MasterCalls(Loop& loop, Credentials credentials, Warnings& warnings, Owner owner);

  // As World's.
  void dial(uint64_t wire, const std::string& address, const char* method);
  void send(uint64_t wire, std::string_view message) { calls_.at(wire).socket->send(message); }
  void hang_up(uint64_t wire, bool now) { calls_.at(wire).socket->hang_up(now); }

  bool empty() const { return calls_.empty(); }

 private:
  struct OpenCall {
    std::unique_ptr<MasterSocket> socket;
    std::string address;
    bool is_session;
    // The last that this call has presented.
    std::string token;
  };
  struct Master {
    TcpDialer::SharedLookup lookup;
    // In a row.
    unsigned mismatches = 0;
  };

  void on_ready() override {}
  void on_deadline() override;
  void watch_token_file();
  void end(uint64_t wire, const std::optional<Error>& error);
  std::optional<Error> judged(const OpenCall& call, std::optional<Error> error);

  Credentials credentials_;
  Warnings& warnings_;
  const Owner owner_;
  std::map<std::string, Master> masters_;
  std::map<uint64_t, OpenCall> calls_;
  // Once a Master has spoken the settings fit, and a mismatch is for the operator to mend.
  bool heard_ = false;
};

}  // namespace torte::client
