// All that a task reaches of the world: the Master, the engine and the clock.
#pragma once

#include "client/paths/path_monitor.h"
#include "client/session/cached_plans.h"
#include "client/session/spare_grants.h"

namespace torte::client {

class Task;

// An object that is read or written by several calls.
struct Stream {
  struct Part {
    uint64_t allocation;
    uint64_t length;
    std::string checksums;
  };

  explicit Stream(Events& events) : unread(events) {}

  // A reader's. Once the plan has failed or been given up, each read looks the key up afresh.
  uint64_t version = 0;
  std::shared_ptr<Pinned> pinned;
  bool plan_failed = false;
  Timer unread;

  // A writer's: by offset, the parts of which every copy has been acknowledged.
  std::map<uint64_t, Part> parts;
  // The offsets of parts that are under way or have failed. A commit would leave them out.
  std::set<uint64_t> unwritten;
  // A commit uses the parts up, even if it fails.
  bool committed = false;
  uint64_t latest_allocation = 0;
  // The Master tells which object a part belongs to by the allocation that it follows. Until there
  // is one, the first of these parts asks, and the others wait.
  std::vector<Task*> starting;
  // Segments that have failed it.
  std::vector<uint32_t> avoid;
};

struct Link {
  Link(World& world, Settings given)
      : events(world),
        settings(std::move(given)),
        session(events, settings,
                {[this](const pb::Lease& lease) { paths.begin_lease(lease); },
                 [this](const pb::Announcement& announcement) {
                   paths.apply(announcement);
                   spares.give_back();
                 },
                 [this](uint64_t lookup_id) { plans.revoke(lookup_id); },
                 [this] { on_session_change(); }}),
        paths(events, [this](std::vector<pb::PathFault> faults) {
          session.report_paths(std::move(faults));
          // What was granted or planned before the Master knew may lead down a broken path.
          spares.give_back();
          session.revoke_all();
        }) {}

  Events events;
  const Settings settings;
  Session session;
  PathMonitor paths;
  CachedPlans plans{session};
  SpareGrants spares{events, session};
  std::unordered_map<uint64_t, std::shared_ptr<Stream>> streams;
  std::function<void()> on_session_change;
};

}  // namespace torte::client
