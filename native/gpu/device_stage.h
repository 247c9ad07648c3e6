// The stage between one GPU and the transports, which only ever see host memory. A transfer passes
// through it in windows, each the requests at one source offset, holding one slot of pinned memory:
//
//   WRITE  take a slot -> copy from the GPU -> transports -> free the slot
//   READ   take a slot -> transports, checksums -> copy to the GPU -> free the slot
//
// A transport that reaches the GPU by itself uses a second slot, in VramStaging. The bytes are
// still copied from there to the first, for the CPU to sum.
//
// So only verified bytes reach the caller's memory. A request ends when its slot is freed, and no
// copy is running then, so nothing touches GPU memory after a result. Any thread may call a
// DeviceStage.
#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "engine/memory.h"
#include "engine/transfer.h"
#include "gpu/cuda_resources.h"

namespace torte {

class DeviceStage {
 public:
  // Throws Refusal or SystemError.
  explicit DeviceStage(int device);
  // Only once every transfer has its result.
  ~DeviceStage();

  // Takes a transfer that has requests, and its routes.
  void admit(Transfer& transfer);
  // Takes back a request that the transports are done with.
  void take_back(Request& request);
  // For Request::vram and Request::finish_in.
  VramSlot vram_for(const Request& request) const;
  void verify(Request& request, VramSlot vram);
  // Drops transfers that were given up, without waiting for a slot.
  void sweep();

 private:
  static constexpr size_t kSlots = 32;
  // Copies are waited for in rounds. The other slots keep the transports busy meanwhile.
  static constexpr size_t kWindowsPerRound = kSlots / 4;

  struct Waiting {
    Transfer* transfer;
    std::span<Request> requests;
  };
  struct Window {
    Transfer* transfer;
    std::span<Request> requests;
    size_t in_transports;
    VramSlot vram = {};
    // A READ whose bytes are in `vram`, and whose request is not finished.
    bool unverified = false;
  };

  void work();
  bool await_work();
  void drop_unwanted();
  void open_windows(std::vector<size_t>& round);
  void copy(const std::vector<size_t>& round);
  void start_copies(size_t slot, std::map<int, std::set<size_t>>& slots_by_device);
  void fail(size_t slot, const std::exception& error);
  bool wants_vram(const Window& window) const;
  VramSlot take_vram(const Transfer& transfer) const;
  void finish_verifying(size_t slot);
  size_t slot_of(const Request& request) const {
    return (request.staged_ - memory_of(0)) / kPieceBytes;
  }
  void send(size_t slot);
  void close(size_t slot);
  std::byte* memory_of(size_t slot) const { return staging_.bytes().data() + slot * kPieceBytes; }

  const int device_;
  const Mapping staging_;
  const cuda::Pinning pinning_;
  // Lets NICs reach the staging memory directly.
  const std::shared_ptr<void> declared_;

  // The thread's own. There is a stream for each GPU, since a list of buffers may span several.
  std::map<int, cuda::CopyStream> streams_;
  std::deque<Waiting> waiting_;
  Window windows_[kSlots];
  std::vector<size_t> free_slots_;
  std::deque<size_t> landed_slots_;

  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<Transfer*> admitted_;
  std::vector<size_t> returned_slots_;
  std::vector<std::pair<size_t, VramSlot>> arrivals_;
  bool sweep_due_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace torte
