// Keeps one stream open to whichever Master leads: it tries the addresses in turn, and gives up on
// one that falls silent. What is said on the stream is the session's business.
#pragma once

#include "client/events.h"

namespace torte::client {

class MasterStream final : WireListener {
 public:
  struct Owner {
    // Gives the first message of each stream.
    std::function<std::string()> opening;
    std::function<void(pb::SessionResponse&)> received;
    std::function<void(const Error&)> interrupted;
  };

  MasterStream(Events& events, std::vector<std::string> addresses, Owner owner)
      : events_(events), addresses_(std::move(addresses)), owner_(std::move(owner)) {}

  const std::vector<std::string>& addresses() const { return addresses_; }
  // The Master in use, or being tried.
  const std::string& address() const { return addresses_[turn_]; }

  void open();
  void send(std::string_view message) { wire_.send(message); }
  // The Master owes a message: if none comes, the stream is replaced.
  void expect_answer();
  void close();

 private:
  static constexpr double kSilenceMs = 2000;

  // The Master that last fell silent. It is skipped only once another has been found running.
  struct Silent {
    size_t turn;
    double until_ms;
    bool skip;
  };

  void received(std::string_view message) override;
  void closed(const std::optional<Error>& error) override;
  void count_silence(double silent_ms);
  void move_on(const Error& error);

  Events& events_;
  const std::vector<std::string> addresses_;
  const Owner owner_;
  Wire wire_{events_};
  Timer timer_{events_};
  size_t turn_ = 0;
  size_t failures_ = 0;
  double allowed_silence_ms_ = kSilenceMs;
  std::optional<Silent> silent_;
};

}  // namespace torte::client
