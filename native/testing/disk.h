// A disk segment behind a real server, and a queue with which a test holds or fails its calls.
#pragma once

#include <filesystem>

#include "disk/disk_medium.h"
#include "testing/cluster.h"

namespace torte::testing {

struct ScratchFile {
  ~ScratchFile() { unlink(path.c_str()); }
  const std::string path = std::filesystem::temp_directory_path() / fresh_socket_name();
};

struct DiskProvider {
  explicit DiskProvider(MakeDiskQueue make_queue)
      : medium(std::make_shared<DiskMedium>(file.path, kSegmentBytes, std::move(make_queue))) {
    medium->fill();
    server.serve(kMember.cluster_id, 1, medium);
  }

  const ScratchFile file;
  const std::string shm_socket = fresh_socket_name();
  const std::shared_ptr<DiskMedium> medium;
  SegmentServer server{ServerOptions{"127.0.0.1", 0, kKey, shm_socket}};
  const RemoteSegment segment = describe(1, server.port(), shm_socket);
};

// Holds the calls of one kind until the test lets them through.
class DiskGate {
 public:
  explicit DiskGate(DiskCall::Kind kind) : kind_(kind) {}

  MakeDiskQueue queue() {
    return [this](Loop& loop, int file) {
      loop_ = &loop;
      return std::make_unique<Queue>(*this, make_thread_queue(loop, file));
    };
  }

  size_t held() {
    std::lock_guard lock(mutex_);
    return held_.size();
  }

  // Runs the oldest call, or fails it with an errno.
  void pass(int error = 0) {
    std::lock_guard lock(mutex_);
    if (held_.empty()) return;
    loop_->post([call = held_.front(), error] { call(error); });
    held_.pop_front();
  }

  void open() {
    {
      std::lock_guard lock(mutex_);
      open_ = true;
    }
    while (held() > 0) pass();
  }

  // Of its kind, held or not.
  std::atomic<size_t> calls = 0;

 private:
  struct Queue final : DiskQueue {
    Queue(DiskGate& owner, std::unique_ptr<DiskQueue> real) : gate(owner), inner(std::move(real)) {}
    const char* name() const override { return inner->name(); }
    void start(DiskCall call) override {
      std::lock_guard lock(gate.mutex_);
      gate.calls += call.kind == gate.kind_;
      if (gate.open_ || call.kind != gate.kind_) return inner->start(std::move(call));
      gate.held_.push_back(
          [this, call](int error) { error ? call.done(-error) : inner->start(call); });
    }

    DiskGate& gate;
    const std::unique_ptr<DiskQueue> inner;
  };

  const DiskCall::Kind kind_;
  Loop* loop_ = nullptr;
  std::mutex mutex_;
  std::deque<std::function<void(int)>> held_;
  bool open_ = false;
};

}  // namespace torte::testing
