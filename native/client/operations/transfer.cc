// A transfer between the caller's buffers and an exposed segment. The Master says whether it may
// run, and this client's engine runs it. It is never repeated.
#include "client/operations/operations.h"
#include "client/tasks/spans.h"
#include "client/wire/plan.h"

namespace torte::client {
namespace {

// A request moves in parts, so that its `bytes` advance.
constexpr uint64_t kTransferPartBytes = 16 * kMiB;

class TransferTask final : public Task {
 public:
  TransferTask(Context context, Call& owner, torte_item& own_item)
      : Task(context, owner, own_item, Access::none) {
    bytes = total_bytes(buffers_of(own_item));
  }

 private:
  void attempt() override {
    const pb::TransferRequest request{
        .opcode = item.target.write ? pb::Opcode::write : pb::Opcode::read,
        .target_segment_id = item.target.segment_id,
        .target_offset = item.target.offset,
        .length = bytes};
    ask(pb::CheckTransfers{{request}}, [this](pb::Result& result) {
      if (failed(result)) return;
      retries_ = false;
      if (!result.transfers || result.transfers->requests.empty()) {
        return fail({TORTE_UNAVAILABLE, "the Master gave no verdict on the request"});
      }
      const auto& refusal = result.transfers->requests.front().failure;
      if (!refusal) return advance();
      item.flags |= TORTE_REFUSED;
      fail(error_of(*refusal));
    });
  }

  void advance() {
    if (item.bytes == bytes) return end();
    const uint64_t length = std::min(kTransferPartBytes, bytes - item.bytes);
    plan_ = plain_plan(item.target.segment_id, item.target.offset + item.bytes, length);
    TransferSpec transfer{0,
                          item.target.write ? Opcode::write : Opcode::read,
                          bytes_of(plan_),
                          0,
                          length,
                          {},
                          std::nullopt};
    lend(buffers_of(item), item.bytes, transfer);
    move(transfer, {}, [this, length](const Result& result) {
      if (result.state != State::complete) {
        return fail(transfer_error(item.target.write ? "write to" : "read", result));
      }
      item.bytes += length;
      advance();
    });
  }

  std::string plan_;
};

}  // namespace

std::unique_ptr<Task> transfer_task(Context context, Call& call, torte_item& item) {
  return std::make_unique<TransferTask>(context, call, item);
}

}  // namespace torte::client
