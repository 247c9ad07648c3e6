// The client's session with the Master: it sends operations and renews the lease. All that is asked
// between two flushes shares a message. The lease is timed from when each renewal was sent, so it
// expires here before it does at the Master.
#pragma once

#include "client/session/master_stream.h"
#include "client/session/meter.h"
#include "client/session/operation_log.h"

namespace torte::client {

struct Settings {
  std::vector<std::string> addresses;
  std::string host;
  std::string zone;
  double timeout_ms;
};

class Session {
 public:
  struct Owner {
    // Any earlier lease has ended, and all that was held under it.
    std::function<void(const pb::Lease&)> began_lease;
    std::function<void(const pb::Announcement&)> announced;
    // A cached plan must not be read from again.
    std::function<void(uint64_t lookup_id)> revoked;
    // The Master has confirmed a lease, or the stream has ended.
    std::function<void()> changed;
  };

  Session(Events& events, const Settings& settings, Owner owner);

  const MasterStream& stream() const { return stream_; }
  bool connected() const { return connected_; }
  bool lease_is_certain() const { return events_.world.now_ms() < valid_until_ms_; }
  uint64_t member_id() const { return lease_ ? lease_->member_id : 0; }
  // Counts the streams opened.
  uint64_t attempt() const { return attempt_; }
  // Why there is no stream at present.
  const std::optional<Error>& interruption() const { return interruption_; }

  void open() { stream_.open(); }
  uint64_t request(const pb::Message auto& request, Asker* asker) {
    return log_.add(request, asker);
  }
  void withdraw(uint64_t id);

  // Whether the pin or allocation has been held without a break, as far as the lease is certain.
  bool holds(uint64_t id) const { return log_.holds(id); }
  bool may_cache(uint64_t lookup_id) const { return !left_ && log_.cacheable.contains(lookup_id); }
  void release(uint64_t id);
  // As `release`, but it waits a moment for a message to ride with.
  void release_soon(uint64_t id);
  // Goes with the next message. A store only counts it, so only a cache is sent one for the
  // purpose.
  void note_reread(const pb::Result& found);
  // Gives a renewal by whose confirmation the Master has counted the reads so far.
  uint64_t report_rereads();
  bool awaits(uint64_t renewal) const { return renewals_.contains(renewal); }
  // The Master hears of it ahead of any later operation.
  void report_paths(std::vector<pb::PathFault> faults);
  void revoke_all();

  void flush();
  // Ends the lease. Unless the session is closed too, it takes a new one.
  void leave();
  void close();

  Meter meter;

 private:
  std::string hello();
  void complete(pb::SessionRequest& message);
  void send(pb::SessionRequest message, bool with_operations);
  void add_reports(pb::SessionRequest& message);
  uint64_t next_renewal();
  void keep_renewing();
  void receive(pb::SessionResponse& response);
  void welcome(const pb::Welcome& welcome);
  void revoke(uint64_t lookup_id);
  void confirm(uint64_t renewal);
  void disconnect();
  void interrupt(const Error& error);

  Events& events_;
  const Settings& settings_;
  const Owner owner_;
  OperationLog log_;
  MasterStream stream_;
  Timer renewal_timer_{events_};
  Timer release_timer_{events_};
  Timer reread_timer_{events_};
  std::optional<pb::Lease> lease_;
  double lease_ms_ = 0;
  double valid_until_ms_ = -kNever;
  // When each renewal that has yet to be confirmed was sent.
  std::map<uint64_t, double> renewals_;
  uint64_t last_renewal_ = 0;
  uint64_t attempt_ = 0;
  std::optional<Error> interruption_;
  std::vector<uint64_t> rereads_;
  // There has been one since `rereads_renewal_` was sent.
  bool has_reread_ = false;
  uint64_t rereads_renewal_ = 0;
  std::vector<pb::PathFault> faults_;
  bool paths_unsent_ = false;
  bool releases_due_ = false;
  bool connected_ = false;
  // The lease has been given up, and no new one has begun.
  bool left_ = false;
  std::string encoded_;
};

}  // namespace torte::client
