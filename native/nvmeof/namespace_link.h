// Runs an engine's reads and writes on one NVMe-oF namespace. The device touches only bounce
// buffers, so a request can always be given up; a write starts only under a claim. Belongs to its
// loop's thread.
#pragma once

#include <deque>

#include "engine/doorbell.h"
#include "engine/request.h"
#include "nvmeof/background_call.h"
#include "nvmeof/writer_claim.h"

namespace torte {

class NamespaceLink final : public Watcher {
 public:
  NamespaceLink(Loop& loop, const Identity& identity, RemoteSegment segment,
                std::chrono::milliseconds stall, std::shared_ptr<void> until_goodbye)
      : Watcher(loop),
        identity_(identity),
        segment_(std::move(segment)),
        patience_(stall),
        until_goodbye_(std::move(until_goodbye)),
        stall_(stall) {}

  void submit(std::span<Request* const> requests);
  // Finishes what is done or abandoned, and starts what there is room for.
  void advance();
  // From any thread.
  bool sends_vram() const { return sends_vram_; }

 private:
  struct Flight {
    Request* request;
    DiskIo::Job job;
    std::shared_ptr<WriterClaim> claim = {};
    // The job reads the blocks that a WRITE shares with its neighbours.
    bool merging = false;
    // When an abandoned WRITE stops being waited for.
    std::optional<Time> give_up_at = {};
    // The job's buffer, if it goes through cuFile.
    VramSlot vram = {};

    bool may_land() const { return claim && !merging; }
  };

  void on_ready() override {}
  void on_deadline() override;
  bool busy() const { return !reads_.empty() || !writes_.empty() || !flights_.empty(); }

  void take_background_results();
  // These ask for what is missing, or refuse the requests that need it.
  bool ensure_attached();
  bool ensure_claimed();
  void refuse_waiting(const Outcome& outcome);

  bool try_start(Request& request);
  bool try_start_in_vram(Request& request);
  bool shares_a_block(const Request& request) const;
  void start_write(Flight& flight, uint32_t lead_bytes);
  bool try_land(Flight& flight);
  void end(Flight& flight, Outcome outcome);

  const Identity identity_;
  const RemoteSegment segment_;
  const std::chrono::milliseconds patience_;
  const std::shared_ptr<void> until_goodbye_;

  BackgroundCall<std::shared_ptr<Namespace>> attaching_;
  BackgroundCall<WriterClaim::Answer> claiming_;
  std::shared_ptr<Namespace> disk_;
  std::shared_ptr<WriterClaim> claim_;
  Time wrote_at_;
  // Until this job of a stalled target ends, no more are piled on it.
  DiskIo::Job stuck_;

  bool cufile_failed_ = false;
  std::atomic<bool> sends_vram_ = false;

  StallTimer stall_;
  Time checked_at_;
  std::deque<Request*> reads_;
  std::deque<Request*> writes_;
  std::vector<Flight> flights_;
  size_t held_bytes_ = 0;
  Doorbell doorbell_{loop(), [this] { advance(); }};
};

}  // namespace torte
