#include "client/session/master_stream.h"

#include <algorithm>

#include "client/wire/protobuf.h"

namespace torte::client {
namespace {

constexpr double kLongestSilenceMs = 16'000;
// Silence is counted in steps, so that a stall of this process counts as one.
constexpr double kSilenceStepMs = 500;
constexpr double kLongestRoundPauseMs = 200;
// With the silence before it, longer than a standby takes to replace a frozen leader.
constexpr double kSkipSilentMs = 2500;

}  // namespace

void MasterStream::open() {
  timer_.cancel();
  wire_.dial(address(), "Session", *this);
  send(owner_.opening());
  expect_answer();
}

void MasterStream::expect_answer() {
  if (wire_.is_open() && !timer_.is_set()) count_silence(0);
}

void MasterStream::close() {
  timer_.cancel();
  wire_.hang_up(false);
}

void MasterStream::received(std::string_view message) {
  pb::SessionResponse response;
  if (!pb::decode(message, response)) {
    return move_on(unreachable("the Master at " + address() + " sent a malformed message"));
  }
  timer_.cancel();
  failures_ = 0;
  silent_.reset();
  allowed_silence_ms_ = kSilenceMs;
  owner_.received(response);
}

void MasterStream::closed(const std::optional<Error>& error) {
  move_on(error ? *error : unreachable("the Master at " + address() + " ended the session"));
}

void MasterStream::count_silence(double silent_ms) {
  if (silent_ms < allowed_silence_ms_) {
    return timer_.after(kSilenceStepMs,
                        [this, silent_ms] { count_silence(silent_ms + kSilenceStepMs); });
  }
  // A Master that is only slow gets longer each time, or it would never be joined.
  allowed_silence_ms_ = std::min(kLongestSilenceMs, silent_ms + kSilenceStepMs);
  silent_ = {turn_, events_.world.now_ms() + kSkipSilentMs, false};
  move_on(unreachable("the Master at " + address() + " has been silent for " +
                      std::to_string(static_cast<int>(silent_ms)) + " ms"));
}

void MasterStream::move_on(const Error& error) {
  timer_.cancel();
  wire_.hang_up(true);
  const size_t count = addresses_.size();
  if (silent_ && error.kind != Error::Kind::unreachable) silent_->skip = true;
  turn_ = (turn_ + 1) % count;
  if (silent_ && silent_->skip && silent_->turn == turn_ &&
      events_.world.now_ms() < silent_->until_ms) {
    turn_ = (turn_ + 1) % count;
  }
  // The pause is for a whole round, so that more Masters do not make the leader slower to find.
  const size_t rounds = failures_++ / count;
  timer_.after(std::min(kLongestRoundPauseMs, 20.0 * rounds) / count, [this] { open(); });
  owner_.interrupted(error);
}

}  // namespace torte::client
