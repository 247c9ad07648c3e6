// A Rail is one queue pair and the requests in flight on it. A request leaves only when the NIC has
// let go of its memory: by a completion, or by the queue pair's destruction. Belongs to its
// worker's thread.
#pragma once

#include <deque>

#include "rdma/initiator/completion_context.h"
#include "rdma/queue_pair.h"

namespace torte::rdma {

// A request's own memory, if all of it lies in listed regions; otherwise empty.
struct DirectRun {
  iovec bytes;
  std::shared_ptr<Region> region;
};
std::vector<DirectRun> direct_runs(const Request& request);

class Rail {
 public:
  class Owner {
   public:
    // `vram` is null unless a READ's bytes are there.
    virtual void landed(Request* request, VramSlot vram) = 0;
    // The far end has answered a probe or a request.
    virtual void rail_works(size_t pair, bool moved_bytes) = 0;
    // May destroy the rail.
    virtual void rail_failed(size_t pair, const std::string& problem) = 0;
    virtual void cannot_register(const std::string& problem) = 0;

   protected:
    ~Owner() = default;
  };

  // These two throw SystemError. Connecting sends a probe: a WRITE of no bytes.
  Rail(Owner& owner, size_t pair, CompletionContext& completion_context, const Nic& nic,
       std::chrono::milliseconds stall);
  void connect(const Endpoint& peer, uint64_t segment_address, uint32_t rkey);
  // Destroys the queue pair, and returns the requests that were on it.
  static std::vector<Request*> destroy(std::unique_ptr<Rail> rail);

  const Endpoint& endpoint() const { return pair_->endpoint(); }
  uint64_t outstanding_bytes() const { return outstanding_bytes_; }
  bool busy() const { return !flights_.empty(); }
  bool has_abandoned() const;
  Time progressed_at() const { return progressed_at_; }
  StallTimer& stall() { return stall_; }

  // Adds the request to the next chain, or returns false if it must wait for room. Throws
  // SystemError if no memory can be registered for it.
  bool stage(Request* request, const std::vector<DirectRun>& runs);
  // Posts the chain. Returns 0 or an errno.
  int post();

 private:
  struct Flight {
    // Null for the probe.
    Request* request;
    uint32_t sequence = 0;
    uint32_t work_requests = 1;
    std::optional<BounceSlots::Slot> slot = {};
    // Keeps the regions registered.
    std::vector<DirectRun> runs = {};
    VramSlot vram = {};
  };

  // Cuts `vectors` into work requests at the end of the chain, and returns how many.
  uint32_t chain(const Request& request, std::span<const ibv_sge> vectors);
  std::vector<ibv_sge> vectors_of(const std::vector<DirectRun>& runs);
  // Puts the flight in GPU memory, if this NIC can reach that.
  void try_vram(Flight& flight);
  void launch(Flight flight);
  void complete(uint32_t sequence, ibv_wc_status status);
  Request* release(Flight flight);
  void note_progress();

  Owner& owner_;
  const size_t index_;
  CompletionContext& completion_context_;
  Device& device_;
  std::optional<QueuePair> pair_;
  const uint64_t listener_;
  uint64_t segment_address_ = 0;
  uint32_t rkey_ = 0;

  std::deque<Flight> flights_;
  uint32_t last_sequence_ = 0;
  uint32_t outstanding_work_ = 0;
  uint64_t outstanding_bytes_ = 0;
  StallTimer stall_;
  Time progressed_at_;

  std::vector<ibv_send_wr> chain_;
  std::vector<ibv_sge> chain_vectors_;
  size_t chained_flights_ = 0;
  uint32_t unsignalled_work_ = 0;
  uint64_t unsignalled_bytes_ = 0;
};

}  // namespace torte::rdma
