#include "transports/local_disk_link.h"

namespace torte {

void LocalDiskLink::submit(std::shared_ptr<LocalAttachment> attachment,
                           std::span<Request* const> requests) {
  if (!busy()) {
    stall_.progress();
    checked_at_ = Clock::now();
  }
  attachment_ = std::move(attachment);
  queue_.insert(queue_.end(), requests.begin(), requests.end());
  advance();
}

void LocalDiskLink::advance() {
  for (Flight& flight : std::exchange(flights_, {})) {
    if (!try_land(flight)) flights_.push_back(std::move(flight));
  }
  drop_abandoned(queue_);
  while (!queue_.empty() && try_start(queue_.front())) queue_.pop_front();
  if (busy()) wake_by(Clock::now() + kDiskProgressInterval);
}

bool LocalDiskLink::try_land(Flight& flight) {
  Request& request = *flight.request;
  if (flight.job->done()) {
    stall_.progress();
    held_bytes_ -= request.length();
    const wire::Reply reply = reply_to(*flight.job, 0, 0);
    if (reply.status == wire::Status::ok && !request.is_write()) {
      request.absorb(flight.job->payload());
    }
    request.finish(wire::outcome_of(reply));
    return true;
  }
  if (!request.abandoned()) return false;
  if (!flight.give_up_at) flight.give_up_at = Clock::now() + kCancelGrace;
  if (request.is_write() && Clock::now() < *flight.give_up_at) return false;
  give_up(flight, {Cause::canceled, "the disk did not finish a canceled write in time"});
  return true;
}

bool LocalDiskLink::try_start(Request* request) {
  DiskIo::Job job;
  const auto status = attachment_->start_on_disk(*request, held_bytes_, doorbell_.ringer(), job);
  if (status != wire::Status::ok) {
    request->finish(wire::outcome_of(status));
    return true;
  }
  if (!job) return false;
  held_bytes_ += request->length();
  flights_.push_back({request, std::move(job)});
  return true;
}

void LocalDiskLink::give_up(const Flight& flight, Outcome outcome) {
  held_bytes_ -= flight.request->length();
  if (flight.request->is_write()) outcome.connection_id = attachment_->hello.connection_id;
  flight.request->finish(std::move(outcome));
}

void LocalDiskLink::on_deadline() {
  advance();
  if (attachment_->disk_progressed_since(std::exchange(checked_at_, Clock::now()))) {
    stall_.progress();
  }
  if (!busy() || !stall_.expired()) return;
  const Outcome outcome{Cause::stalled, "the disk " + stall_.complaint()};
  for (const Flight& flight : std::exchange(flights_, {})) give_up(flight, outcome);
  finish_all(queue_, outcome);
}

}  // namespace torte
