#include "rdma/initiator/rail.h"

#include <algorithm>

#include "rdma/initiator/gpu_direct.h"

namespace torte::rdma {
namespace {

// Past this, a copy through one slot is cheaper than the work requests.
constexpr size_t kMaxDirectRuns = 32;
// Several round trips of the fastest links, and little for a slow rail to sit on.
constexpr uint64_t kRailWindowBytes = 2 << 20;
// Often enough that checksums and new posts overlap with the transfer.
constexpr uint32_t kSignalEveryWork = 32;
constexpr uint64_t kSignalEveryBytes = 256 << 10;

}  // namespace

std::vector<DirectRun> direct_runs(const Request& request) {
  iovec vectors[kMaxDirectRuns];
  std::vector<DirectRun> runs;
  size_t covered = 0;
  for (const iovec& bytes : std::span(vectors, request.memory(0, request.length(), vectors))) {
    auto region = find_region(bytes.iov_base, bytes.iov_len);
    if (!region) return {};
    runs.push_back({bytes, std::move(region)});
    covered += bytes.iov_len;
  }
  if (covered < request.length()) runs.clear();
  return runs;
}

Rail::Rail(Owner& owner, size_t pair, CompletionContext& completion_context, const Nic& nic,
           std::chrono::milliseconds stall)
    : owner_(owner),
      index_(pair),
      completion_context_(completion_context),
      device_(*nic.device),
      pair_(std::in_place, nic, completion_context.queue(), QueuePair::Role::initiator),
      listener_(completion_context.listen(
          [this](uint32_t sequence, ibv_wc_status status) { complete(sequence, status); })),
      stall_(stall) {}

void Rail::connect(const Endpoint& peer, uint64_t segment_address, uint32_t rkey) {
  pair_->connect(peer);
  segment_address_ = segment_address;
  rkey_ = rkey;
  if (!completion_context_.has_room(1)) throw SystemError(EBUSY, "the completion queue is full");
  ibv_send_wr& probe = chain_.emplace_back();
  probe.opcode = IBV_WR_RDMA_WRITE;
  probe.wr.rdma = {segment_address, rkey};
  launch({nullptr});
  if (const int error = post()) throw SystemError(error, "cannot post to a queue pair");
}

std::vector<Request*> Rail::destroy(std::unique_ptr<Rail> rail) {
  rail->pair_.reset();
  rail->completion_context_.forget(rail->listener_, rail->outstanding_work_);
  std::vector<Request*> requests;
  for (Flight& flight : rail->flights_) {
    if (Request* request = rail->release(std::move(flight))) requests.push_back(request);
  }
  return requests;
}

bool Rail::has_abandoned() const {
  return std::ranges::any_of(
      flights_, [](const Flight& each) { return each.request && each.request->abandoned(); });
}

std::vector<ibv_sge> Rail::vectors_of(const std::vector<DirectRun>& runs) {
  std::vector<ibv_sge> vectors;
  try {
    for (const auto& [bytes, region] : runs) {
      vectors.push_back({reinterpret_cast<uintptr_t>(bytes.iov_base),
                         static_cast<uint32_t>(bytes.iov_len), region->keys(device_).local});
    }
  } catch (const SystemError& error) {
    if (error.error != ENOENT) owner_.cannot_register(error.what());
    vectors.clear();
  }
  return vectors;
}

bool Rail::stage(Request* request, const std::vector<DirectRun>& runs) {
  const uint32_t length = request->length();
  if (outstanding_bytes_ + length > kRailWindowBytes) return false;
  // At most one for each run, and one more for each time that a message is full.
  const uint32_t cuts = (length - 1) / pair_->max_message_bytes();
  const bool fits = runs.size() + cuts <= pair_->depth();
  const uint32_t most = cuts + (fits ? std::max<size_t>(runs.size(), 1) : 1);
  if (outstanding_work_ + most > pair_->depth() || !completion_context_.has_room(most))
    return false;

  Flight flight{request};
  if (fits) flight.runs = runs;
  if (request->for_gpu()) try_vram(flight);
  std::vector<ibv_sge> vectors = vectors_of(flight.runs);
  if (vectors.empty()) {
    flight.runs.clear();
    flight.slot = completion_context_.slots().take(length);
    if (!flight.slot) return false;
    if (request->is_write()) request->emit(flight.slot->data);
    vectors = {{reinterpret_cast<uintptr_t>(flight.slot->data), length, flight.slot->key}};
  }
  flight.work_requests = chain(*request, vectors);
  launch(std::move(flight));
  return true;
}

void Rail::try_vram(Flight& flight) {
  VramSlot vram = gpu_direct_refused() ? nullptr : flight.request->vram();
  auto region = vram ? vram_region(vram, device_) : nullptr;
  if (!region) return;
  flight.runs = {{{vram.get(), flight.request->length()}, std::move(region)}};
  flight.vram = std::move(vram);
}

uint32_t Rail::chain(const Request& request, std::span<const ibv_sge> vectors) {
  const size_t first = chain_.size();
  const int max_vectors = pair_->max_vectors(request.is_write());
  uint64_t remote = segment_address_ + request.target_offset();
  uint32_t room_bytes = 0;
  for (ibv_sge rest : vectors) {
    while (rest.length > 0) {
      if (room_bytes == 0 || chain_.back().num_sge == max_vectors) {
        ibv_send_wr& work = chain_.emplace_back();
        work.opcode = request.is_write() ? IBV_WR_RDMA_WRITE : IBV_WR_RDMA_READ;
        work.wr.rdma = {remote, rkey_};
        room_bytes = pair_->max_message_bytes();
      }
      const uint32_t length = std::min(rest.length, room_bytes);
      chain_vectors_.push_back({rest.addr, length, rest.lkey});
      chain_.back().num_sge++;
      rest.addr += length;
      rest.length -= length;
      remote += length;
      room_bytes -= length;
    }
  }
  return chain_.size() - first;
}

void Rail::launch(Flight flight) {
  if (flights_.empty()) note_progress();
  const uint32_t length = flight.request ? flight.request->length() : 0;
  flight.sequence = ++last_sequence_;
  for (ibv_send_wr& work : std::span(chain_).last(flight.work_requests)) {
    work.wr_id = listener_ | flight.sequence;
  }
  completion_context_.reserve(flight.work_requests);
  outstanding_work_ += flight.work_requests;
  outstanding_bytes_ += length;
  device_.outstanding_bytes += length;
  unsignalled_work_ += flight.work_requests;
  unsignalled_bytes_ += length;
  if (unsignalled_work_ >= kSignalEveryWork || unsignalled_bytes_ >= kSignalEveryBytes) {
    chain_.back().send_flags = IBV_SEND_SIGNALED;
    unsignalled_bytes_ = unsignalled_work_ = 0;
  }
  flights_.push_back(std::move(flight));
  chained_flights_++;
}

int Rail::post() {
  if (chain_.empty()) return 0;
  ibv_sge* vectors = chain_vectors_.data();
  for (ibv_send_wr& work : chain_) {
    work.sg_list = vectors;
    vectors += work.num_sge;
    work.next = &work == &chain_.back() ? nullptr : &work + 1;
  }
  chain_.back().send_flags = IBV_SEND_SIGNALED;
  unsignalled_bytes_ = unsignalled_work_ = 0;
  ibv_send_wr* refused;
  const int error = ibv_post_send(pair_->get(), chain_.data(), &refused);
  chain_.clear();
  chain_vectors_.clear();
  // The CPU sums what the NIC is sending meanwhile.
  for (auto flight = flights_.end() - std::exchange(chained_flights_, 0); flight != flights_.end();
       ++flight) {
    if (!flight->runs.empty() && flight->request->is_write()) flight->request->sum();
  }
  return error;
}

void Rail::complete(uint32_t sequence, ibv_wc_status status) {
  if (status != IBV_WC_SUCCESS) return owner_.rail_failed(index_, verbs().wc_status_str(status));
  // Work completes in order, so this completion also stands for the unsignalled ones before it.
  while (!flights_.empty() && static_cast<int32_t>(sequence - flights_.front().sequence) >= 0) {
    Flight flight = std::move(flights_.front());
    flights_.pop_front();
    completion_context_.release(flight.work_requests);
    outstanding_work_ -= flight.work_requests;
    Request* request = flight.request;
    VramSlot filled;
    if (request && !request->is_write() && !request->abandoned()) {
      if (flight.vram) {
        filled = std::move(flight.vram);
      } else if (flight.slot) {
        request->absorb({flight.slot->data, request->length()});
      } else {
        request->landed(request->length());
      }
    }
    release(std::move(flight));
    owner_.rail_works(index_, request != nullptr);
    if (request) owner_.landed(request, std::move(filled));
  }
  note_progress();
}

Request* Rail::release(Flight flight) {
  if (!flight.request) return nullptr;
  const uint32_t length = flight.request->length();
  if (flight.slot) completion_context_.slots().give_back(*flight.slot, length);
  flight.runs.clear();
  outstanding_bytes_ -= length;
  device_.outstanding_bytes -= length;
  return flight.request;
}

void Rail::note_progress() {
  stall_.progress();
  progressed_at_ = Clock::now();
}

}  // namespace torte::rdma
