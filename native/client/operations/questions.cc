// The operations that are a question to the Master on the session's stream, and move no bytes.
#include "client/operations/operations.h"
#include "client/wire/json.h"

namespace torte::client {
namespace {

class ExistsTask final : public Task {
 public:
  ExistsTask(Context context, Call& owner, std::vector<torte_item*> items, Access own_access)
      : Task(context, owner, *items.front(), own_access), items_(std::move(items)) {}

 private:
  void attempt() override {
    pb::Exists exists;
    exists.keys.reserve(items_.size());
    for (const torte_item* each : items_) exists.keys.emplace_back(each->key, each->key_bytes);
    exists.plan_for = link_.plans.wanted(exists.keys);
    ask(exists, [this, doubtful_writes = link_.plans.doubtful_writes()](pb::Result& result) {
      for (pb::KeptPlan& kept : result.plans) take_plan(result, kept, doubtful_writes);
      if (failed(result)) return;
      for (size_t at = 0; at < std::min(items_.size(), result.found.size()); at++) {
        if (result.found[at] == 1) items_[at]->flags |= TORTE_FOUND;
      }
      end();
    });
  }

  // This task took no turn on the key, so the plan may be from before a write that has failed
  // since.
  void take_plan(const pb::Result& answer, pb::KeptPlan& kept, uint64_t doubtful_writes) {
    const auto pinned =
        std::make_shared<Pinned>(link_.session, pb::Result{.id = plan_id(answer, kept),
                                                           .version = kept.version,
                                                           .size = kept.size,
                                                           .plan = std::move(kept.plan),
                                                           .checksums = std::move(kept.checksums),
                                                           .backed = kept.backed,
                                                           .evicts = answer.evicts});
    if (kept.key_index >= items_.size() || doubtful_writes != link_.plans.doubtful_writes()) return;
    const torte_item& asked = *items_[kept.key_index];
    link_.plans.offer({asked.key, asked.key_bytes}, pinned);
  }

  void record(const std::optional<Error>& error) override {
    describe(item, error);
    for (torte_item* each : items_) {
      each->flags |= TORTE_STARTED | TORTE_ENDED;
      each->code = item.code;
      each->message = item.message;
    }
  }

  const std::vector<torte_item*> items_;
};

class QuestionTask final : public Task {
 public:
  QuestionTask(Context context, Call& owner, torte_item& own_item)
      : Task(context, owner, own_item, access_for(owner.request.operation)),
        request_(owner.request) {
    retries_ = request_.operation == TORTE_REPLICATE;
  }

 private:
  static Access access_for(torte_operation operation) {
    if (operation == TORTE_DELETE || operation == TORTE_REPLICATE) return Access::write;
    return operation == TORTE_STAT ? Access::read : Access::none;
  }

  void attempt() override {
    const auto take_version = [this](pb::Result& result) {
      if (failed(result)) return;
      item.version = result.version;
      if (request_.operation == TORTE_AWAIT_FLUSH) item.flags |= TORTE_FLUSHED;
      end();
    };
    switch (request_.operation) {
      case TORTE_DELETE:
        return ask(pb::Delete{std::string(key()), if_version_of(request_)}, take_version);
      case TORTE_STAT:
        return stat();
      case TORTE_REPLICATE:
        return replicate();
      case TORTE_SYNC:
        return ask(pb::Sync{request_.flush != TORTE_FLUSH_NONE}, take_version);
      case TORTE_AWAIT_FLUSH:
        supervisor_.stand_aside(*this);
        return ask(pb::AwaitFlush{std::string(key()), item.version}, take_version);
      default:
        return close_stream();
    }
  }

  void stat() {
    ask(pb::Stat{std::string(key())}, [this](pb::Result& result) {
      if (failed(result)) return;
      if (result.object) {
        item.data = call.keep(pb::to_json(*result.object));
        item.bytes = call.texts.back().size();
        item.version = result.object->version;
        item.size = result.object->size;
      }
      end();
    });
  }

  void replicate() {
    pb::Replicate change{.key = std::string(key()), .if_version = if_version_of(request_)};
    if (request_.flags & TORTE_HAS_DRAM_REPLICAS) change.dram_replicas = request_.dram_replicas;
    if (request_.flags & TORTE_HAS_NVMEOF_REPLICAS)
      change.nvmeof_replicas = request_.nvmeof_replicas;
    if (request_.flags & TORTE_HAS_FLUSH) change.flush = static_cast<pb::FlushMode>(request_.flush);
    ask(change, [this](pb::Result& result) {
      if (failed(result)) return;
      progress(result);
      const auto config =
          result.object.value_or(pb::ObjectInfo{}).config.value_or(pb::ReplicateConfig{});
      if (config.flush == pb::FlushMode::lazy) item.flags |= TORTE_LAZY;
      if (config.flush != pb::FlushMode::eager) return end();
      await_flush([this, config] {
        // The one copy that an object with no replicas had until now is gone.
        item.dram_replicated = config.dram_replicas;
        item.nvmeof_replicated = config.nvmeof_replicas;
      });
    });
  }

  void close_stream() {
    if (const auto entry = link_.streams.extract(request_.stream)) {
      for (const auto& [offset, part] : entry.mapped()->parts)
        link_.session.release(part.allocation);
    }
    end();
  }

  void progress(const pb::Result& result) override {
    // A flush can take any time, so its default timeout is on going without progress.
    const bool fewer = result.unflushed < std::exchange(unflushed_, result.unflushed);
    if (request_.operation == TORTE_SYNC && (fewer || !result.failure))
      supervisor_.progressed(call);
    if (!result.object) return;
    const pb::ObjectInfo& object = *result.object;
    item.version = object.version;
    item.dram_replicated = object.dram_replicated;
    item.nvmeof_replicated = object.nvmeof_replicated;
    const bool flushes = object.config && object.config->flush != pb::FlushMode::unspecified;
    if (flushes && object.flushed_version == object.version) item.flags |= TORTE_FLUSHED;
  }

  void undo() override {
    if (request_.operation == TORTE_REPLICATE && retries_) item.version = 0;
  }

  const torte_request& request_;
  uint64_t unflushed_ = 0;
};

}  // namespace

std::unique_ptr<Task> exists_task(Context context, Call& call, std::vector<torte_item*> items,
                                  Task::Access access) {
  return std::make_unique<ExistsTask>(context, call, std::move(items), access);
}

std::unique_ptr<Task> question_task(Context context, Call& call, torte_item& item) {
  return std::make_unique<QuestionTask>(context, call, item);
}

}  // namespace torte::client
