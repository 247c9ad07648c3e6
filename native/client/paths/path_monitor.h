// Runs the client's transfers, and finds the segments that it cannot reach or reaches very slowly.
// The Master is told, and plans round them for this client alone. Probes then find out when each
// works again. The rules are those of packages/engine/paths/path-monitor.ts.
#pragma once

#include <memory>
#include <set>

#include "client/events.h"
#include "client/paths/segment_path.h"

namespace torte::client {

class Mover {
 public:
  virtual void moved(Result& result) = 0;

 protected:
  ~Mover() = default;
};

// What a task knows of the ways that a transfer could go.
struct Route {
  // Segments that have failed the task before.
  std::vector<uint32_t> tried = {};
  // A read for which the Master could turn to the backing store.
  bool replannable = false;
};

class PathMonitor {
 public:
  // `changed` is given all the faults.
  PathMonitor(Events& events, std::function<void(std::vector<pb::PathFault>)> changed)
      : events_(events), changed_(std::move(changed)) {}

  // Credentials are for one lease, so a new one starts with no segments.
  void begin_lease(const pb::Lease& lease);
  void apply(const pb::Announcement& announcement);

  // Gives the transfer its id, or says why it cannot begin. Its plan must last until it has ended.
  std::optional<Error> submit(TransferSpec& transfer, Mover& mover, Route route);
  void ended(Result& result);

  // Cancels the probes, and starts no more.
  void close();
  // How often the Master has been told of a change.
  uint64_t reports() const { return reports_; }
  bool is_idle() const { return flights_.empty() && probes_.empty(); }

 private:
  struct Flight {
    Mover* mover;
    std::span<const std::byte> plan;
    uint64_t start;
    uint64_t length;
    bool writes;
    // The Master planned it, and could plan it otherwise.
    bool planned;
    bool replannable;
    Tick began;
    // Segments that are waited for however slow they are: the Master had no better ones to give.
    std::vector<uint32_t> patient_with;
    // Filled in once it is late.
    std::vector<std::vector<uint32_t>> holders = {};
    // The monitor has canceled it, for its task to try elsewhere.
    bool given_up = false;
  };

  SegmentPath* find(uint32_t segment_id);
  void add(const pb::SegmentDescriptor& descriptor);
  void forget(uint32_t segment_id);
  void judge(Flight& flight, Result& result);
  void blame_slowness(Flight& flight, std::vector<Fault>& faults);
  void impair(SegmentPath& path, pb::PathKind kind, const std::string& cause);
  void fail(SegmentPath& path, pb::PathKind kind, bool readable, const std::string& cause);
  void report();
  void watch(const SegmentPath& path);
  void keep_ticking();
  void watch_flights();
  bool should_give_up(Flight& flight, const std::vector<SegmentPath*>& slow, double overdue);
  bool has_lost_its_way(const Flight& flight);
  bool can_replace(const Flight& flight, const SegmentPath& suspect) const;
  void watch_paths();
  void probe(SegmentPath& path);
  void probed(SegmentPath& path, const Result& result);
  std::vector<SegmentPath*> paths_of(Flight& flight);

  Events& events_;
  const std::function<void(std::vector<pb::PathFault>)> changed_;
  std::set<uint32_t> announced_;
  std::map<uint32_t, SegmentPath> paths_;
  // The only paths that a tick looks at: those with a fault, a probe or late transfers.
  std::set<uint32_t> watched_;
  std::map<uint64_t, Flight> flights_;
  // The segment of each, or 0 once that has been forgotten.
  std::map<uint64_t, uint32_t> probes_;
  // What probes read is thrown away, so they share it.
  std::unique_ptr<std::byte[]> scratch_;
  Timer timer_{events_};
  Tick now_ = 0;
  uint64_t last_transfer_ = 0;
  uint64_t probe_count_ = 0;
  uint64_t reports_ = 0;
  bool closed_ = false;
};

}  // namespace torte::client
