// Runs a client core through a script of steps: calls start, a Master answers, transfers end and
// time passes. A random message would seldom name an operation that is waiting, so each of the
// Master's begins as an honest one, which the step's bytes then corrupt.
//
// The memory of a call is freed as it ends, so AddressSanitizer sees any later use.
#pragma once

#include <deque>
#include <list>

#include "client/core.h"
#include "client/operations/operations.h"
#include "client/tasks/spans.h"
#include "client/wire/plan.h"
#include "fuzz/target.h"

namespace torte::fuzz {

class LiveCore final : client::World {
 public:
  // A step is its kind, an argument, a length, and that many bytes.
  enum Step : uint8_t {
    kStart,
    kGreet,
    kAnswer,
    kSay,
    kAnswerUnary,
    kHangUp,
    kEndTransfer,
    kWait,
    kCancel,
    kGiveMemory,
    kFlipNext,
    kShutDown,
    kStepKinds
  };

  static pb::SessionResponse greeting(uint8_t lease = 0) {
    const auto segment = [](uint32_t id) {
      return pb::SegmentDescriptor{id, pb::Tier::dram, 1 << 30, std::to_string(id)};
    };
    return {pb::Welcome{1, pb::Lease{"cluster", 7, std::to_string(lease)}, 10'000},
            pb::Announcement{true, {segment(1), segment(2), segment(3)}}};
  }

  // Each operation to its end: with an honest Master, and with one that overrides every answer.
  static std::vector<std::string> scripts() {
    const auto step = [](Step kind, uint8_t argument = 0, const std::string& bytes = "") {
      return std::string{char(kind), char(argument), char(bytes.size())} + bytes;
    };
    pb::Result odd{.version = 2, .size = 9, .plan = client::plain_plan(2, 0, 9), .window_end = 5};
    const pb::Result refusal{.failure = pb::Failure{pb::ErrorCode::full, "no", true}};
    const std::string opened = step(kGreet) + step(kStart, TORTE_STREAM_OPEN) + step(kAnswer);
    std::vector<std::string> all;
    for (uint8_t operation = TORTE_PUT; operation <= TORTE_STREAM_CLOSE; operation++) {
      for (const std::string& extra : {std::string(), pb::encode(odd), pb::encode(refusal)}) {
        std::string script = opened + step(kStart, operation, std::string(4, extra.size()));
        for (int round = 0; round < 2; round++) {
          script += step(kAnswer, 0, extra) + step(kAnswerUnary) + step(kGiveMemory) +
                    step(kWait, extra.size()) + step(kEndTransfer, extra.size() % 2);
        }
        all.push_back(script);
      }
    }
    return all;
  }

  void run(std::string_view script) {
    for (size_t count = 0; script.size() >= 3 && count < kMaxSteps; count++) {
      const std::string_view bytes = script.substr(3, static_cast<uint8_t>(script[2]));
      take(static_cast<uint8_t>(script[0]) % kStepKinds, script[1], bytes);
      script.remove_prefix(3 + bytes.size());
      settle();
    }
    // Whatever it has heard, it ends every call and lets go of everything.
    core_.shut_down();
    for (int round = 0; settle(), !core_.is_finished(); round++) {
      HOLDS(round < 100);
      while (!moving_.empty()) end_transfer(0, "");
      now_ms_ += 1000;
    }
    HOLDS(calls_.empty() && moving_.empty() && wires_.empty());
  }

 private:
  static constexpr size_t kMaxSteps = 200;
  static constexpr uint64_t kObjectBytes = 200'000;

  struct OwnCall final : client::Call {
    struct Arguments {
      std::string key;
      std::unique_ptr<std::byte[]> memory;
      torte_buffer buffer;
      std::array<torte_item, 2> items;
    };

    OwnCall(const torte_request& given, std::unique_ptr<Arguments> own, size_t count)
        : Call(given, std::span(own->items).first(count)), arguments(std::move(own)) {}

    void changed() override {
      HOLDS(!told);
      told = ended;
      if (!ended) return;
      for (const torte_item& item : items) {
        HOLDS((item.flags & TORTE_ENDED) && (item.code == TORTE_OK) == !item.message);
        if (item.code != TORTE_OK) continue;
        if (item.data) touch({static_cast<std::byte*>(item.data), item.bytes});
        HOLDS(item.data || item.bytes <= client::total_bytes(client::buffers_of(item)) ||
              request.operation == TORTE_STREAM_COMMIT);
      }
    }

    const std::unique_ptr<Arguments> arguments;
    std::vector<std::unique_ptr<std::byte[]>> given_memory;
    bool told = false;
  };

  static void touch(std::span<std::byte> bytes) {
    if (bytes.empty()) return;
    [[maybe_unused]] const volatile std::byte first = bytes.front(), last = bytes.back();
  }

  template <typename Container>
  static auto pick(Container& all, uint8_t choice) {
    return std::next(all.begin(), choice % all.size());
  }

  void take(uint8_t kind, uint8_t argument, std::string_view bytes) {
    if (kind == kStart) start(argument, bytes);
    if (kind == kGreet) say(pb::encode(with_renewal(greeting(argument))).append(bytes));
    if (kind == kAnswer && !asked_.empty()) answer(argument, bytes);
    if (kind == kSay) say(pb::encode(with_renewal({})).append(bytes));
    if (kind == kAnswerUnary) answer_unary(bytes);
    if (kind == kHangUp && !wires_.empty()) hang_up_on(argument, bytes);
    if (kind == kEndTransfer && !moving_.empty()) end_transfer(argument, bytes);
    if (kind == kWait) wait(argument);
    if (kind == kCancel && !calls_.empty()) core_.cancel(*pick(calls_, argument));
    if (kind == kGiveMemory && !calls_.empty()) give_memory(*pick(calls_, argument));
    if (kind == kFlipNext && !bytes.empty()) flips_.emplace_back(argument, bytes[0]);
    if (kind == kShutDown) core_.shut_down();
  }

  void settle() {
    HOLDS(core_.settle() > now_ms_);
    calls_.remove_if([](const OwnCall& call) { return call.told; });
  }

  void wait(uint8_t length) {
    for (int tenth = 0; tenth < 10; tenth++) {
      now_ms_ += length * length / 10.0;
      settle();
    }
  }

  void start(uint8_t operation, std::string_view bytes) {
    std::array<uint8_t, 4> given{};
    std::copy_n(bytes.begin(), std::min(bytes.size(), given.size()), given.begin());
    const auto [flags, size, offset, choices] = given;
    const torte_request request{
        .operation = static_cast<torte_operation>(operation % TORTE_STREAM_CLOSE == 0
                                                      ? TORTE_STREAM_CLOSE
                                                      : operation % TORTE_STREAM_CLOSE),
        .flags = flags,
        .dram_replicas = 2,
        .flush = static_cast<torte_flush>(choices % 3),
        .offset = offset * uint64_t{1000},
        .length = size * uint64_t{1000},
        .stream = 1u + (choices >> 7)};
    auto own = std::make_unique<OwnCall::Arguments>();
    const uint64_t piece_bytes = 1 + size * 200;
    own->key = choices & 64 ? "b" : "a";
    own->memory.reset(new std::byte[3 * piece_bytes + 2]);
    own->buffer = {own->memory.get(), piece_bytes, 3, piece_bytes + 1};
    own->items.fill({own->key.data(), 1, &own->buffer, 1, {1, choices & 16u}});
    const size_t count = choices & 32 ? 2 : 1;
    if (client::check_call(request, std::span(own->items).first(count))) return;
    core_.start(calls_.emplace_back(request, std::move(own), count));
  }

  void give_memory(OwnCall& call) {
    std::vector<void*> memory;
    for (const torte_item& item : call.items) {
      std::byte* room =
          item.flags & TORTE_WANTS_MEMORY ? new (std::nothrow) std::byte[item.bytes] : nullptr;
      memory.push_back(call.given_memory.emplace_back(room).get());
    }
    core_.give_memory(call, memory);
  }

  pb::SessionResponse with_renewal(pb::SessionResponse response) const {
    response.renewal = renewal_;
    return response;
  }

  static std::string plan_of(uint64_t offset, uint64_t length) {
    const auto bytes = static_cast<uint32_t>(length);
    const client::PlannedRequest copies[] = {{offset, 0, bytes, 1}, {offset, 0, bytes, 2, 1}};
    return {reinterpret_cast<const char*>(copies), sizeof copies};
  }

  static pb::Result honest_answer(const pb::Operation& asked) {
    pb::Result result{.id = asked.id, .version = 1};
    if (asked.allocate) result.plan = plan_of(asked.allocate->offset, asked.allocate->length);
    if (asked.exists) result.found.assign(asked.exists->keys.size(), 1);
    if (asked.check_transfers) result.transfers = pb::BatchStatus{false, {{}}};
    if (asked.stat || asked.replicate) result.object = {1, 9, pb::ReplicateConfig{1}, 1, 0, {"1"}};
    if (!asked.lookup) return result;
    result.size = kObjectBytes;
    result.plan = plan_of(0, kObjectBytes);
    result.checksums.resize(4 * (kObjectBytes / kChecksumSpanBytes + 1));
    result.pin = 1;
    result.kept = true;
    return result;
  }

  // Of two values for a field the later counts, so added bytes override the honest ones. With the
  // top bit of `choice`, the operation can be answered again.
  void answer(uint8_t choice, std::string_view bytes) {
    const auto asked = pick(asked_, choice);
    std::string message = pb::encode(with_renewal({}));
    pb::Writer(message).field(pb::number_of<pb::SessionResponse, pb::Result>(),
                              std::string_view(pb::encode(honest_answer(*asked)).append(bytes)));
    if (choice < 128) asked_.erase(asked);
    say(message);
  }

  void answer_unary(std::string_view bytes) {
    const pb::StatsResponse stats{.leader = "m", .providers = {{.segments = {{1}}}}};
    deliver("List", pb::encode(pb::ListResponse{{{"a", 1, 9}}, "cursor"}).append(bytes));
    deliver("Stats", pb::encode(stats).append(bytes));
  }

  void say(std::string message) { deliver("Session", std::move(message)); }

  void deliver(std::string_view method, std::string message) {
    const auto wire =
        std::ranges::find_if(wires_, [&](auto& each) { return each.second == method; });
    if (wire == wires_.end()) return;
    for (const auto& [at, bits] : std::exchange(flips_, {})) {
      if (at < message.size()) message[at] ^= bits;
    }
    core_.received(wire->first, message);
  }

  void hang_up_on(uint8_t choice, std::string_view bytes) {
    const uint64_t wire = wires_.extract(pick(wires_, choice)).key();
    pb::CallEnd end;
    if (!pb::decode(bytes, end)) return core_.closed(wire, client::unreachable("malformed"));
    core_.closed(wire, end.failure ? std::optional(client::error_of(*end.failure)) : std::nullopt);
  }

  // Each byte is a fault, and an odd `choice` fails the transfer.
  void end_transfer(uint8_t choice, std::string_view bytes) {
    const auto entry = moving_.extract(pick(moving_, choice / 2));
    const Transfer& transfer = *entry.mapped();
    for (const SourceSpan& span : transfer.spans) touch(span.bytes);
    if (transfer.checksums) touch(*transfer.checksums);
    Result result{transfer.id, transfer.canceled ? State::canceled
                               : choice % 2      ? State::failed
                                                 : State::complete};
    for (const uint8_t fault : bytes.substr(0, 4)) {
      const auto cause = static_cast<Cause>(1 + fault / 4 % static_cast<int>(Cause::device));
      result.faults.push_back({{cause, "fault"}, fault % 4u, 0});
    }
    core_.transfer_ended(result);
  }

  double now_ms() override { return now_ms_; }

  void dial(uint64_t wire, const std::string&, const char* method) override {
    HOLDS(wires_.emplace(wire, method).second);
  }

  void send(uint64_t wire, std::string_view message) override {
    HOLDS(wires_.contains(wire));
    if (wires_[wire] != "Session") return;
    pb::SessionRequest request;
    HOLDS(pb::decode(message, request));
    renewal_ = std::max(renewal_, request.renewal);
    std::ranges::move(request.operations, std::back_inserter(asked_));
  }

  void hang_up(uint64_t wire, bool) override { HOLDS(wires_.erase(wire) == 1); }

  void set_identity(const pb::Lease&) override {
    for (auto& [id, transfer] : moving_) transfer->canceled = true;
  }

  std::optional<client::Error> move(const TransferSpec& spec, uint32_t) override {
    try {
      HOLDS(moving_.emplace(spec.id, std::make_unique<Transfer>(nullptr, spec)).second);
      return std::nullopt;
    } catch (const std::invalid_argument& problem) {
      return client::Error{TORTE_INVALID, problem.what()};
    }
  }

  void cancel(uint64_t id) override {
    if (moving_.contains(id)) moving_[id]->canceled = true;
  }

  void add_segment(const pb::SegmentDescriptor&) override {}
  void remove_segment(uint32_t) override {}
  pb::TransportReport report() override { return {}; }

  double now_ms_ = 0;
  uint64_t renewal_ = 0;
  // The method of each.
  std::map<uint64_t, std::string> wires_;
  std::deque<pb::Operation> asked_;
  // Bits to flip in the next message, by offset.
  std::vector<std::pair<uint8_t, char>> flips_;
  std::map<uint64_t, std::unique_ptr<Transfer>> moving_;
  std::list<OwnCall> calls_;
  client::Core core_{*this, {{"one:1", "two:1"}, "host", "", 30'000}};
};

}  // namespace torte::fuzz
