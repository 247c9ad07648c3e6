#include "nvmeof/namespace_link.h"

#include <algorithm>
#include <cstring>

#include "transports/disk_commands.h"

namespace torte {
namespace {

// A writer that dies while it holds no claim leaves nothing for an operator to do.
constexpr std::chrono::milliseconds kClaimIdleTime{500};

}  // namespace

void NamespaceLink::submit(std::span<Request* const> requests) {
  if (!busy()) {
    stall_.progress();
    checked_at_ = Clock::now();
  }
  for (Request* request : requests) (request->is_write() ? writes_ : reads_).push_back(request);
  advance();
}

void NamespaceLink::advance() {
  take_background_results();
  for (Flight& flight : std::exchange(flights_, {})) {
    if (!try_land(flight)) flights_.push_back(std::move(flight));
  }
  drop_abandoned(reads_);
  drop_abandoned(writes_);
  if ((!reads_.empty() || !writes_.empty()) && ensure_attached()) {
    // In turn, so that neither kind starves the other of buffers.
    for (bool writes = !writes_.empty() && ensure_claimed(), reads = true; writes || reads;) {
      if ((writes = writes && !writes_.empty() && try_start(*writes_.front()))) writes_.pop_front();
      if ((reads = reads && !reads_.empty() && try_start(*reads_.front()))) reads_.pop_front();
    }
  }
  if (busy()) wake_by(Clock::now() + kDiskProgressInterval);
  if (claim_) wake_by(wrote_at_ + kClaimIdleTime);
}

void NamespaceLink::take_background_results() {
  if (auto disk = attaching_.take()) {
    disk_ = std::move(*disk);
    attaching_.succeed();
    stall_.progress();
  }
  auto answer = claiming_.take();
  if (!answer) return;
  if (!answer->claim) return claiming_.fail(std::move(answer->refusal));
  claim_ = std::move(answer->claim);
  wrote_at_ = Clock::now();
  claiming_.succeed();
  stall_.progress();
}

bool NamespaceLink::ensure_attached() {
  if (stuck_ && !stuck_->done()) {
    refuse_waiting(decline(Cause::stalled, "the NVMe-oF target still does not answer"));
    return false;
  }
  stuck_.reset();
  if (disk_) return true;
  if (!attaching_.running() && !attaching_.refusal()) {
    attaching_.start([to = segment_] { return Namespace::attach(*to.nvmeof, to.size_bytes); },
                     doorbell_.ringer());
  }
  if (const auto refusal = attaching_.refusal()) refuse_waiting(*refusal);
  return false;
}

bool NamespaceLink::ensure_claimed() {
  if (claim_) return true;
  if (!claiming_.running() && !claiming_.refusal()) {
    const wire::Hello hello{identity_, next_connection_id(), segment_.credential, segment_.id};
    claiming_.start(std::bind(WriterClaim::ask, segment_.nvmeof->claim_address, hello, patience_,
                              disk_, until_goodbye_),
                    doorbell_.ringer());
  }
  if (const auto refusal = claiming_.refusal()) finish_all(writes_, *refusal);
  return false;
}

void NamespaceLink::refuse_waiting(const Outcome& outcome) {
  finish_all(reads_, outcome);
  finish_all(writes_, outcome);
}

bool NamespaceLink::try_start(Request& request) {
  const uint64_t offset = request.target_offset();
  const uint32_t length = request.length();
  const uint32_t lead_bytes = offset % kDiskBlockBytes;
  const bool write = request.is_write();
  if (write && shares_a_block(request)) return false;
  if (request.for_gpu() && try_start_in_vram(request)) return true;
  Flight flight{&request, {}, write ? claim_ : nullptr, write && lead_bytes > 0};
  flight.job = flight.merging ? disk_->io().prepare(false, offset - lead_bytes,
                                                    whole_blocks(lead_bytes + length), held_bytes_)
                              : disk_->io().prepare(write, offset, length, held_bytes_);
  if (!flight.job) return false;
  held_bytes_ += length;
  if (flight.may_land()) {
    start_write(flight, 0);
  } else {
    disk_->io().start(flight.job, doorbell_.ringer());
  }
  flights_.push_back(std::move(flight));
  return true;
}

bool NamespaceLink::try_start_in_vram(Request& request) {
  DiskIo* io = cufile_failed_ ? nullptr : disk_->vram_io();
  sends_vram_ = io != nullptr;
  const uint64_t offset = request.target_offset();
  const uint32_t length = request.length();
  const bool write = request.is_write();
  // The rest of a block is merged or zeroed by the CPU.
  if (!io || offset % kDiskBlockBytes != 0 || (write && length % kDiskBlockBytes != 0))
    return false;
  const VramSlot vram = request.vram();
  if (!vram) return false;
  Flight flight{&request, io->prepare_in(vram, write, offset, length), write ? claim_ : nullptr};
  flight.vram = vram;
  held_bytes_ += length;
  write ? start_write(flight, 0) : io->start(flight.job, doorbell_.ringer());
  flights_.push_back(std::move(flight));
  return true;
}

bool NamespaceLink::shares_a_block(const Request& request) const {
  const auto reaches = [](const Request& one, const Request& other) {
    return whole_blocks(one.target_offset() + one.length()) > other.target_offset();
  };
  return std::ranges::any_of(flights_, [&](const Flight& flight) {
    return flight.claim && reaches(request, *flight.request) && reaches(*flight.request, request);
  });
}

void NamespaceLink::start_write(Flight& flight, uint32_t lead_bytes) {
  flight.vram ? flight.request->sum()
              : flight.request->emit(flight.job->payload().data() + lead_bytes);
  wrote_at_ = Clock::now();
  DiskIo& io = flight.vram ? *disk_->vram_io() : disk_->io();
  io.start(flight.job, [job = flight.job.get(), claim = flight.claim, ring = doorbell_.ringer()] {
    if (job->error() != 0) claim->doubt();
    ring();
  });
}

bool NamespaceLink::try_land(Flight& flight) {
  Request& request = *flight.request;
  const DiskIo::Job job = flight.job;
  if (request.abandoned() && !(job->done() && flight.may_land())) {
    if (!flight.give_up_at) flight.give_up_at = Clock::now() + kCancelGrace;
    if (flight.may_land() && Clock::now() < *flight.give_up_at) return false;
    end(flight, {Cause::canceled, "the NVMe-oF target did not finish a canceled write in time"});
    return true;
  }
  if (!job->done()) return false;
  stall_.progress();
  if (job->error() != 0 || job->truncated() || (flight.merging && !disk_)) {
    // The fault may lie in this host's path, so the copy is not blamed, and the device is sought
    // anew.
    const int error = job->error() != 0 ? job->error() : ENXIO;
    const auto failure = decline(Cause::unreachable, "NVMe-oF I/O failed: " + error_text(error));
    if (flight.vram) cufile_failed_ = true;
    if (std::exchange(disk_, nullptr)) attaching_.fail(failure);
    claim_.reset();
    end(flight, failure);
    return true;
  }
  if (flight.merging) {
    const uint32_t lead_bytes = request.target_offset() % kDiskBlockBytes;
    const auto blocks = job->payload();
    flight.job = disk_->io().prepare(true, request.target_offset() - lead_bytes, blocks.size(), 0);
    std::memcpy(flight.job->payload().data(), blocks.data(), blocks.size());
    flight.merging = false;
    start_write(flight, lead_bytes);
    return false;
  }
  if (flight.vram && !request.is_write()) {
    held_bytes_ -= request.length();
    request.finish_in(std::move(flight.vram));
    return true;
  }
  if (!request.is_write()) request.absorb(job->payload());
  end(flight, {});
  return true;
}

void NamespaceLink::end(Flight& flight, Outcome outcome) {
  held_bytes_ -= flight.request->length();
  if (!outcome.ok() && flight.may_land()) {
    outcome.connection_id = flight.claim->connection_id();
    outcome.declined = false;
    // Its blocks wait for this claim's goodbye, which later writes must not put off.
    if (flight.claim == claim_) claim_.reset();
  }
  flight.request->finish(std::move(outcome));
}

void NamespaceLink::on_deadline() {
  if (claim_ && Clock::now() >= wrote_at_ + kClaimIdleTime) {
    wrote_at_ = Clock::now();
    if (writes_.empty()) claim_.reset();
  }
  advance();
  const Time since = std::exchange(checked_at_, Clock::now());
  if (disk_ && !flights_.empty() && disk_->progressed_since(since)) stall_.progress();
  if (!busy() || !stall_.expired()) return;
  const bool awaits_claim = disk_ && flights_.empty();
  const Outcome outcome =
      decline(Cause::stalled,
              (awaits_claim ? "the provider " : "the NVMe-oF target ") + stall_.complaint());
  if (!disk_) attaching_.fail(outcome);
  if (awaits_claim) claiming_.fail(outcome);
  if (!flights_.empty()) stuck_ = flights_.front().job;
  for (Flight& flight : std::exchange(flights_, {})) end(flight, outcome);
  refuse_waiting(outcome);
}

}  // namespace torte
