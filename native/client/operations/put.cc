// A put allocates, writes and commits. Its space is given back on every other path: released if
// nothing can still land in it, and otherwise handed to the Master to fence. A stream does the same
// in several calls.
#include "client/operations/operations.h"
#include "client/tasks/spans.h"
#include "client/wire/plan.h"

namespace torte::client {
namespace {

class PutTask final : public Task {
 public:
  PutTask(Context context, Call& owner, torte_item& own_item, std::shared_ptr<Stream> stream)
      : Task(context, owner, own_item,
             owner.request.operation == TORTE_STREAM_WRITE ? Access::none : Access::write),
        request_(owner.request),
        stream_(std::move(stream)),
        config_{request_.flags & TORTE_HAS_DRAM_REPLICAS ? request_.dram_replicas : 1,
                request_.nvmeof_replicas, static_cast<pb::FlushMode>(request_.flush)} {
    if (commits_stream()) {
      // Its bytes are gone, so it cannot be done again.
      retries_ = false;
    } else {
      bytes = total_bytes(buffers_of(own_item));
      if (stream_ && !stream_->parts.contains(request_.offset)) {
        stream_->unwritten.insert(request_.offset);
      }
    }
  }

 private:
  bool commits_stream() const { return request_.operation == TORTE_STREAM_COMMIT; }
  std::vector<uint32_t>& avoided() { return stream_ ? stream_->avoid : avoid_; }

  void attempt() override {
    written_ = 0;
    checksums_.clear();
    if (commits_stream()) return commit_stream();
    if (stream_ && stream_->latest_allocation == 0) {
      auto& starting = stream_->starting;
      if (std::ranges::count(starting, this) == 0) starting.push_back(this);
      if (starting.front() != this) return await_other([] {});
    }
    advance();
  }

  void commit_stream() {
    if (stream_->committed) {
      return fail({TORTE_INVALID, "the stream has had its commit: write the object again"});
    }
    if (!stream_->unwritten.empty()) {
      const std::string offset = std::to_string(*stream_->unwritten.begin());
      return fail({TORTE_INVALID, "the part at offset " + offset +
                                      " has failed or is under way: write it before the commit"});
    }
    stream_->committed = true;
    for (auto& [offset, part] : std::exchange(stream_->parts, {})) {
      allocations_.push_back(part.allocation);
      checksums_ += part.checksums;
      written_ = offset + part.length;
    }
    commit();
  }

  // It has its allocation or has ended, so the parts that waited for it go on.
  void stop_starting() {
    if (!stream_ || stream_->starting.empty()) return;
    if (stream_->starting.front() != this) return void(std::erase(stream_->starting, this));
    for (Task* part : std::exchange(stream_->starting, {})) {
      if (part != this) static_cast<PutTask*>(part)->attempt();
    }
  }

  // An object that is larger than one allocation takes a round for each.
  void advance() {
    if (written_ == bytes) return stream_ ? add_to_stream() : commit();
    length_ = std::min(kMaxAllocationBytes, bytes - written_);
    pb::Allocate allocate{next_offset(), length_, config_};
    allocate.follows = stream_                ? stream_->latest_allocation
                       : allocations_.empty() ? 0
                                              : allocations_.back();
    allocate.avoid = avoided();
    if (bytes > length_) allocate.object_bytes = bytes;
    if (stream_ && (request_.flags & TORTE_HAS_LENGTH)) allocate.object_bytes = request_.length;
    if (!stream_ && bytes == length_ && avoid_.empty()) {
      if (auto spare = link_.spares.take(length_, config_)) return write(std::move(*spare));
    }
    ask(allocate, [this](pb::Result& result) {
      if (failed(result)) return;
      link_.spares.in_cache = result.evicts;
      write({result.id, std::move(result.plan)});
    });
  }

  uint64_t next_offset() const { return (stream_ ? request_.offset : 0) + written_; }

  void write(Grant grant) {
    allocations_.push_back(grant.id);
    if (stream_) stream_->latest_allocation = grant.id;
    stop_starting();
    // A new lease may have begun since the answer came, and its credentials must not serve this
    // plan.
    if (!link_.session.holds(grant.id)) return fail(transient("the lease ended during the write"));
    plan_ = std::move(grant.plan);
    const size_t summed = checksums_.size();
    checksums_.resize(summed + 4 * ((length_ + kChecksumSpanBytes - 1) / kChecksumSpanBytes));
    TransferSpec transfer{0,
                          Opcode::write,
                          bytes_of(plan_),
                          next_offset(),
                          length_,
                          {},
                          bytes_of(checksums_).subspan(summed)};
    lend(buffers_of(item), written_, transfer);
    move(transfer, {avoided()}, [this](const Result& result) {
      if (result.state != State::complete) return abandon(result);
      written_ += length_;
      advance();
    });
  }

  void abandon(const Result& result) {
    pb::Abort abort{allocations_.back()};
    std::set<std::pair<uint32_t, uint64_t>> open;
    std::set<uint32_t> failed_segments;
    for (const auto& [outcome, segment_id, offset] : result.faults) {
      if (outcome.connection_id != 0) open.emplace(segment_id, outcome.connection_id);
      if (outcome.cause == Cause::canceled || outcome.cause == Cause::device) continue;
      if (std::ranges::count(avoided(), segment_id) == 0) avoided().push_back(segment_id);
      if (outcome.cause != Cause::no_transport) failed_segments.insert(segment_id);
    }
    if (!result.faults.empty() && link_.session.holds(abort.allocation)) {
      for (const auto& [segment_id, id] : open) abort.connections.push_back({segment_id, id});
      abort.failed_segments.assign(failed_segments.begin(), failed_segments.end());
      link_.session.request(abort, nullptr);
      // Only the Master may free it now.
      allocations_.pop_back();
    }
    if (!result.faults.empty() && !reason()) link_.spares.give_back();
    fail(transfer_error("write to", result));
  }

  void add_to_stream() {
    const Stream::Part part{allocations_.front(), bytes, std::move(checksums_)};
    if (!stream_->parts.emplace(request_.offset, part).second) {
      return fail({TORTE_INVALID, "the stream has a part at that offset already"});
    }
    stream_->unwritten.erase(request_.offset);
    allocations_.clear();
    item.bytes = bytes;
    end();
  }

  void commit() {
    const pb::Commit commit{std::string(key()),
                            allocations_,
                            config_,
                            std::move(checksums_),
                            if_version_of(request_),
                            !stream_,
                            request_.ttl_ms,
                            (request_.flags & TORTE_UNEVICTABLE) != 0};
    ask(commit, [this](pb::Result& result) {
      if (failed(result)) return;
      progress(result);
      allocations_.clear();
      item.version = result.version;
      item.size = item.bytes = written_;
      item.dram_replicated = config_.dram_replicas;
      item.nvmeof_replicated = config_.nvmeof_replicas;
      if (config_.flush == pb::FlushMode::lazy) item.flags |= TORTE_LAZY;
      config_.flush == pb::FlushMode::eager ? await_flush() : end();
    });
  }

  void undo() override {
    for (const uint64_t id : std::exchange(allocations_, {})) link_.session.release(id);
  }

  void record(const std::optional<Error>& error) override {
    describe(item, error);
    stop_starting();
  }

  // The queue for room is moving, the commit is made or the flush goes on. An object of several
  // parts may take any time, so its default timeout is on going without progress.
  void progress(const pb::Result& result) override {
    const bool has_parts = stream_ || bytes > kMaxAllocationBytes;
    if (!has_parts || result.failure) return;
    supervisor_.progressed(call);
    if (!stream_) return;
    for (Task* part : stream_->starting) supervisor_.progressed(part->call);
  }

  const torte_request& request_;
  const std::shared_ptr<Stream> stream_;
  const pb::ReplicateConfig config_;
  // The segments that have failed it.
  std::vector<uint32_t> avoid_;

  // Of this attempt.
  std::vector<uint64_t> allocations_;
  std::string checksums_;
  std::string plan_;
  uint64_t written_ = 0;
  uint64_t length_ = 0;
};

}  // namespace

std::unique_ptr<Task> put_task(Context context, Call& call, torte_item& item,
                               std::shared_ptr<Stream> stream) {
  return std::make_unique<PutTask>(context, call, item, std::move(stream));
}

}  // namespace torte::client
