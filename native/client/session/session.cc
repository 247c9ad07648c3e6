#include "client/session/session.h"

#include "client/limits.h"

namespace torte::client {
namespace {

constexpr double kLongestRenewalMs = 1000;
constexpr double kReleaseDelayMs = 2;
// A cache's order of eviction is at most this far behind the reads from cached plans.
constexpr double kRereadDelayMs = 20;

}  // namespace

Session::Session(Events& events, const Settings& settings, Owner owner)
    : events_(events),
      settings_(settings),
      owner_(std::move(owner)),
      stream_(
          events, settings.addresses,
          {[this] { return hello(); }, [this](pb::SessionResponse& response) { receive(response); },
           [this](const Error& error) { interrupt(error); }}) {}

void Session::withdraw(uint64_t id) {
  log_.withdraw(id);
  releases_due_ = true;
}

void Session::release(uint64_t id) {
  log_.release(id);
  releases_due_ = true;
}

void Session::release_soon(uint64_t id) {
  log_.release(id);
  if (!release_timer_.is_set()) {
    release_timer_.after(kReleaseDelayMs, [this] { releases_due_ = true; });
  }
}

void Session::note_reread(const pb::Result& found) {
  has_reread_ = true;
  if (rereads_.size() < kMaxCachedPlans) rereads_.push_back(found.id);
  if (!found.evicts || reread_timer_.is_set()) return;
  reread_timer_.after(kRereadDelayMs, [this] {
    if (connected_ && !rereads_.empty()) send({}, false);
  });
}

uint64_t Session::report_rereads() {
  if (connected_ && std::exchange(has_reread_, false)) {
    send({.renewal = rereads_renewal_ = next_renewal()}, false);
    stream_.expect_answer();
  }
  return rereads_renewal_;
}

void Session::report_paths(std::vector<pb::PathFault> faults) {
  paths_unsent_ |= !faults.empty() || !faults_.empty();
  faults_ = std::move(faults);
  if (faults_.size() > kMaxPathFaults) faults_.resize(kMaxPathFaults);
}

void Session::revoke_all() {
  std::vector ids(log_.cacheable.begin(), log_.cacheable.end());
  std::ranges::sort(ids);
  for (const uint64_t id : ids) revoke(id);
}

void Session::flush() {
  const auto is_due = [&] {
    // An answer that nobody waited for leaves a release with no timer.
    const bool releases = log_.has_releases() && (releases_due_ || !release_timer_.is_set());
    return log_.has_operations() || paths_unsent_ || releases;
  };
  // A change sent under a lease that has ended would have to be reported as of unknown outcome.
  if (!connected_ || !is_due() || !lease_is_certain()) return;
  while (is_due()) send({}, true);
}

void Session::leave() {
  if (!connected_ || left_) return;
  pb::SessionRequest message{.leave = true};
  add_reports(message);
  send(std::move(message), true);
  left_ = true;
  revoke_all();
}

void Session::close() {
  leave();
  disconnect();
  stream_.close();
}

std::string Session::hello() {
  pb::SessionRequest message;
  message.hello = {kSessionVersion, kSessionVersion, settings_.host,
                   settings_.zone,  ++attempt_,      lease_};
  log_.declare(*message.hello);
  message.renewal = next_renewal();
  paths_unsent_ = true;
  complete(message);
  return pb::encode(message);
}

void Session::complete(pb::SessionRequest& message) {
  message.settled_below = log_.settled_below();
  message.rereads = std::exchange(rereads_, {});
  if (std::exchange(paths_unsent_, false)) message.paths = pb::PathReport{faults_};
}

void Session::send(pb::SessionRequest message, bool with_operations) {
  encoded_.clear();
  if (with_operations) {
    log_.take_operations(encoded_);
    message.releases = log_.take_releases();
    releases_due_ = false;
    release_timer_.cancel();
  }
  complete(message);
  pb::Writer(encoded_).fields(message);
  stream_.send(encoded_);
}

void Session::add_reports(pb::SessionRequest& message) {
  // The Master hears nothing more on a stream whose lease has been given up.
  if (left_) return;
  message.transports = events_.world.report();
  message.activity = meter.take(*message.transports);
}

uint64_t Session::next_renewal() {
  renewals_[++last_renewal_] = events_.world.now_ms();
  return last_renewal_;
}

void Session::keep_renewing() {
  renewal_timer_.after(std::clamp(lease_ms_ / 4, 1.0, kLongestRenewalMs), [this] {
    pb::SessionRequest message{.renewal = next_renewal()};
    add_reports(message);
    send(std::move(message), false);
    stream_.expect_answer();
    keep_renewing();
  });
}

void Session::receive(pb::SessionResponse& response) {
  if (response.welcome) welcome(*response.welcome);
  if (response.announcement) owner_.announced(*response.announcement);
  for (pb::Result& result : response.results) log_.answer(result);
  for (const uint64_t id : response.revoked) revoke(id);
  if (response.renewal != 0) confirm(response.renewal);
}

void Session::welcome(const pb::Welcome& welcome) {
  if (!welcome.lease) return;
  const bool fresh = !lease_ || lease_->secret != welcome.lease->secret;
  lease_ = welcome.lease;
  lease_ms_ = welcome.lease_ms;
  connected_ = true;
  left_ = false;
  interruption_.reset();
  if (fresh) log_.lease_ended();
  keep_renewing();
  if (fresh) owner_.began_lease(*lease_);
}

void Session::revoke(uint64_t lookup_id) {
  if (log_.cacheable.erase(lookup_id) > 0) owner_.revoked(lookup_id);
}

void Session::confirm(uint64_t renewal) {
  const auto later = renewals_.upper_bound(renewal);
  if (later != renewals_.begin()) valid_until_ms_ = std::prev(later)->second + lease_ms_;
  renewals_.erase(renewals_.begin(), later);
  owner_.changed();
}

void Session::disconnect() {
  connected_ = false;
  renewal_timer_.cancel();
  renewals_.clear();
  // No revocation can arrive now, and the next Master may not know what was cached.
  revoke_all();
}

void Session::interrupt(const Error& error) {
  disconnect();
  interruption_ = error;
  // A withdrawn token ends the lease early, and its pins with it.
  if (error.code == TORTE_DENIED) valid_until_ms_ = -kNever;
  if (!error.may_pass()) log_.fail_all(error);
  owner_.changed();
}

}  // namespace torte::client
