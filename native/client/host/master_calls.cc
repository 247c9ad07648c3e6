#include "client/host/master_calls.h"

#include "client/wire/protobuf.h"

namespace torte::client {
namespace {

constexpr std::chrono::seconds kTokenPoll{1};
// A Master that dies during a handshake looks like a mismatch, but not this often in a row.
constexpr unsigned kMismatchesBelieved = 3;

}  // namespace

MasterCalls::MasterCalls(Loop& loop, Credentials credentials, Warnings& warnings, Owner owner)
    : Watcher(loop),
      credentials_(std::move(credentials)),
      warnings_(warnings),
      owner_(std::move(owner)) {}

void MasterCalls::dial(uint64_t wire, const std::string& address, const char* method) {
  credentials_.reload_token(warnings_);
  credentials_.reload_tls(warnings_);
  const pb::CallStart start{std::string("/torte.v1.Master/") + method, credentials_.metadata()};
  MasterSocket::Owner owner{[this, wire](std::string_view message) {
                              heard_ = true;
                              owner_.received(wire, message);
                            },
                            [this, wire](const std::optional<Error>& error) { end(wire, error); }};
  calls_[wire] = {std::make_unique<MasterSocket>(loop(), address, masters_[address].lookup,
                                                 credentials_.tls(), start, std::move(owner)),
                  address, method == std::string_view("Session"), credentials_.token()};
  watch_token_file();
}

void MasterCalls::watch_token_file() {
  if (credentials_.has_token_file() && !calls_.empty()) wake_by(Clock::now() + kTokenPoll);
}

// A new token is presented on the open stream, so that the lease outlasts the old one.
void MasterCalls::on_deadline() {
  credentials_.reload_token(warnings_);
  for (auto& [wire, call] : calls_) {
    if (!call.is_session || call.token == credentials_.token()) continue;
    call.token = credentials_.token();
    call.socket->send(pb::encode(pb::SessionRequest{.token = call.token}));
  }
  watch_token_file();
}

void MasterCalls::end(uint64_t wire, const std::optional<Error>& error) {
  owner_.closed(wire, judged(calls_.at(wire), error));
  destroy_on_its_loop(std::move(calls_.extract(wire).mapped().socket));
}

std::optional<Error> MasterCalls::judged(const OpenCall& call, std::optional<Error> error) {
  heard_ |= call.socket->greeted();
  const std::optional<Mismatch>& mismatch = call.socket->mismatch();
  unsigned& mismatches = masters_[call.address].mismatches;
  mismatches = mismatch ? mismatches + 1 : 0;
  if (mismatches >= kMismatchesBelieved && !heard_) return Error{mismatch->code, error->message};
  // Calls may fail for what another Master says, which would hide this.
  if (mismatches == kMismatchesBelieved) warnings_.add(error->message);
  if (error && error->code == TORTE_DENIED) {
    // The Master may have read a rotated file before this process has.
    credentials_.reload_token(warnings_);
    if (call.token != credentials_.token()) error->kind = Error::Kind::transient;
  }
  return error;
}

}  // namespace torte::client
