// List and Stats, which are calls of their own to the Master that the session has.
#include <charconv>

#include "client/operations/operations.h"
#include "client/wire/json.h"

namespace torte::client {
namespace {

std::string to_hex(std::string_view bytes) {
  std::string text;
  for (const uint8_t byte : bytes)
    text += {"0123456789abcdef"[byte >> 4], "0123456789abcdef"[byte & 15]};
  return text;
}

// The Master refuses what this makes of a text that is no cursor.
std::string from_hex(std::string_view text) {
  std::string bytes;
  for (; !text.empty(); text.remove_prefix(std::min<size_t>(2, text.size()))) {
    uint8_t byte = 0;
    std::from_chars(text.data(), text.data() + std::min<size_t>(2, text.size()), byte, 16);
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

class UnaryTask final : public Task, WireListener {
 public:
  UnaryTask(Context context, Call& owner, torte_item& own_item)
      : Task(context, owner, own_item, Access::none), wire_(context.link.events) {}

 private:
  bool lists() const { return call.request.operation == TORTE_LIST; }

  void attempt() override {
    Session& session = link_.session;
    if (!session.connected()) {
      const auto& cause = session.interruption();
      if (cause && !cause->may_pass()) return fail(*cause);
      return await_session([this] { attempt(); });
    }
    // So that the counts in the answer include this client's own reads.
    if (!renewal_) renewal_ = session.report_rereads();
    if (session.awaits(*renewal_)) return await_session([this] { attempt(); });
    wire_.dial(session.stream().address(), lists() ? "List" : "Stats", *this);
    wire_.send(lists() ? pb::encode(pb::ListRequest{std::string(key()), from_hex(call.cursor)})
                       : "");
    await_other([this] { wire_.hang_up(true); });
  }

  void received(std::string_view message) override {
    wire_.hang_up(true);
    pb::ListResponse page;
    pb::StatsResponse stats;
    if (!(lists() ? pb::decode(message, page) : pb::decode(message, stats))) {
      return fail(unreachable("the Master sent a malformed message"));
    }
    page.cursor = to_hex(page.cursor);
    item.data = call.keep(lists() ? pb::to_json(page) : pb::to_json(stats));
    item.bytes = call.texts.back().size();
    end();
  }

  void closed(const std::optional<Error>& error) override {
    fail(error ? *error : unreachable("the Master ended the call without an answer"));
  }

  Wire wire_;
  std::optional<uint64_t> renewal_;
};

}  // namespace

std::unique_ptr<Task> unary_task(Context context, Call& call, torte_item& item) {
  return std::make_unique<UnaryTask>(context, call, item);
}

}  // namespace torte::client
