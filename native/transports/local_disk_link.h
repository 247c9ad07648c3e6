// Runs an engine's reads and writes on a disk segment that its own process serves. The disk touches
// only bounce buffers, so a request can always be given up. Belongs to its loop's thread.
#pragma once

#include <deque>

#include "engine/doorbell.h"
#include "transports/server/segment_table.h"

namespace torte {

class LocalDiskLink final : public Watcher {
 public:
  LocalDiskLink(Loop& loop, std::chrono::milliseconds stall) : Watcher(loop), stall_(stall) {}

  void submit(std::shared_ptr<LocalAttachment> attachment, std::span<Request* const> requests);
  // Finishes what is done or abandoned, and starts what there is room for.
  void advance();

 private:
  struct Flight {
    Request* request;
    DiskIo::Job job;
    // When an abandoned WRITE stops being waited for.
    std::optional<Time> give_up_at = {};
  };

  void on_ready() override {}
  void on_deadline() override;
  bool busy() const { return !queue_.empty() || !flights_.empty(); }
  bool try_land(Flight& flight);
  bool try_start(Request* request);
  void give_up(const Flight& flight, Outcome outcome);

  std::shared_ptr<LocalAttachment> attachment_;
  StallTimer stall_;
  Time checked_at_;
  std::deque<Request*> queue_;
  std::vector<Flight> flights_;
  size_t held_bytes_ = 0;
  Doorbell doorbell_{loop(), [this] { advance(); }};
};

}  // namespace torte
