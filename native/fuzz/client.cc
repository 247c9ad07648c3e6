// Fuzzes what the client core hears from a Master. The first byte of an input chooses the part:
// frames, messages, or a live core with calls under way.
#include "client/wire/frames.h"
#include "engine/engine.h"
#include "fuzz/live_core.h"

namespace torte::fuzz {
namespace {

using client::FrameKind;

enum class Part : uint8_t { frames, messages, core };

// The frames that it finds encode back to the bytes, and the verdict is the same however they come.
void check_frames(std::string_view bytes) {
  const auto read = [&](size_t cut_bytes) {
    client::FrameReader reader;
    std::string again;
    for (size_t at = 0; at < bytes.size() && !reader.garbage(); at += cut_bytes) {
      reader.add(bytes.substr(at, cut_bytes));
      while (const auto frame = reader.next()) append_frame(frame->kind, frame->payload, again);
    }
    HOLDS(reader.greeted() ? bytes.starts_with(std::string(client::kPreface) + again)
                           : again.empty());
    return std::tuple(again, reader.greeted(), reader.garbage());
  };
  const auto whole = read(bytes.size());
  HOLDS(read(1) == whole && read(7) == whole);
}

template <typename Message>
void check_message(std::string_view bytes) {
  Message message, again;
  if (!pb::decode(bytes, message)) return;
  const std::string encoded = pb::encode(message);
  HOLDS(pb::decode(encoded, again) && pb::encode(again) == encoded);
}

void check_messages(std::string_view bytes) {
  check_message<pb::CallEnd>(bytes);
  check_message<pb::SessionResponse>(bytes);
}

Seed seed_for(Part part, std::string_view text) {
  Seed seed = seed_of(part);
  for (const char each : text) seed.push_back(static_cast<std::byte>(each));
  return seed;
}

std::vector<Seed> seeds() {
  const std::string greeting = pb::encode(LiveCore::greeting());
  const std::string failure = pb::encode(pb::CallEnd{{{pb::ErrorCode::denied, "no", true}}});
  std::string frames(client::kPreface);
  append_frame(FrameKind::message, greeting, frames);
  append_frame(FrameKind::end, failure, frames);
  std::vector<Seed> all = {seed_for(Part::frames, frames), seed_for(Part::messages, greeting),
                           seed_for(Part::messages, failure)};
  for (const std::string& script : LiveCore::scripts()) all.push_back(seed_for(Part::core, script));
  return all;
}

}  // namespace

// A Master may give a fetch any size, and the core must survive not getting that much memory.
extern "C" const char* __asan_default_options() {
  return "allocator_may_return_null=1:max_allocation_size_mb=256";
}

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  write_seeds({*arguments, *arguments + *count}, seeds());
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  if (size == 0) return 0;
  const std::string_view rest(data + 1, size - 1);
  switch (static_cast<Part>(data[0])) {
    case Part::frames:
      check_frames(rest);
      break;
    case Part::messages:
      check_messages(rest);
      break;
    default:
      LiveCore().run(rest);
  }
  return 0;
}

}  // namespace torte::fuzz

// No request is finished here, so the engine need not be linked.
void torte::Engine::settle(Request&, Outcome) { std::abort(); }
