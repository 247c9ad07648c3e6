// Fuzzes what arrives from the network. The first byte of an input chooses the parser.
#include "transports/wire.h"

#include <algorithm>
#include <stdexcept>

#include "engine/engine.h"
#include "fuzz/target.h"
#include "nvmeof/claim_reply.h"
#include "rdma/frames.h"

namespace torte::fuzz {
namespace {

enum class Parser : uint8_t { hello, welcome, command, reply, claim, offer, exchange, plan, count };

// However a stream is cut, a verdict never changes once given, and comes by the frame's end.
template <typename Parse>
auto check_stream(Bytes bytes, size_t frame_bytes, Parse parse) {
  const auto whole = parse(bytes);
  HOLDS(!(whole.frame && whole.garbage));
  HOLDS(bytes.size() < frame_bytes || whole.frame || whole.garbage);
  for (size_t size = 0; size <= std::min(bytes.size(), frame_bytes); size++) {
    // A copy, so that reading past the cut is caught.
    const auto part = parse(Seed(bytes.begin(), bytes.begin() + size));
    if (part.garbage) HOLDS(whole.garbage);
    if (part.frame) HOLDS(whole.frame && encode(*part.frame) == encode(*whole.frame));
  }
  return whole.frame;
}

bool begin_alike(Bytes one, Bytes other, size_t size) {
  return std::ranges::equal(one.first(size), other.first(size));
}

void check_hello(Bytes bytes) {
  const auto hello = check_stream(bytes, wire::kHelloBytes, wire::parse_hello);
  if (!hello) return;
  const auto again = encode(*hello);
  HOLDS(begin_alike(again, bytes, 8));
  if (hello->version != wire::kVersion) return;
  HOLDS(begin_alike(again, bytes, 76) && again[76] == (bytes[76] & std::byte{3}));
}

void check_welcome(Bytes bytes) {
  const auto welcome = check_stream(bytes, wire::kWelcomeBytes, wire::parse_welcome);
  if (!welcome) return;
  HOLDS(welcome->status == wire::Status::wrong_version || begin_alike(encode(*welcome), bytes, 12));
  HOLDS(outcome_of(welcome->status).ok() == (welcome->status == wire::Status::ok));
}

void check_command(Bytes bytes) {
  const auto command = check_stream(bytes, wire::kCommandBytes, wire::parse_command);
  if (!command) return;
  HOLDS(begin_alike(encode(*command), bytes, wire::kCommandBytes));
  HOLDS(command->opcode == Opcode::read || command->opcode == Opcode::write);
  HOLDS(command->length > 0 && command->length <= wire::kMaxPayloadBytes);
}

void check_reply(Bytes bytes) {
  const auto reply = check_stream(bytes, wire::kReplyBytes, wire::parse_reply);
  if (!reply) return;
  HOLDS(begin_alike(encode(*reply), bytes, wire::kReplyBytes));
  HOLDS(reply->length <= wire::kMaxPayloadBytes);
  HOLDS(outcome_of(*reply).ok() == (reply->status == wire::Status::ok));
}

void check_claim(Bytes bytes) {
  const auto reply = parse_claim_reply(bytes);
  if (!reply || reply->status != wire::Status::ok) return;
  HOLDS(reply->goodbye_offset >= kDiskBlockBytes && reply->goodbye_offset <= INT64_MAX);
  HOLDS(whole_blocks(reply->goodbye_offset) == reply->goodbye_offset);
  HOLDS(begin_alike(seed_of(reply->goodbye_offset, reply->token), bytes.subspan(16), 24));
}

// The bytes arrive in pieces whose sizes they choose, and come out as the same whole frames.
template <typename Frame>
void check_frames(Bytes bytes) {
  int ends[2];
  HOLDS(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
  const Fd near(ends[0]), far(ends[1]);
  rdma::FrameReader reader;
  size_t taken = 0;
  for (size_t sent = 0; sent < bytes.size();) {
    const size_t size = std::min(1 + 4 * static_cast<size_t>(bytes[sent]), bytes.size() - sent);
    HOLDS(send(far.get(), &bytes[sent], size, 0) == static_cast<ssize_t>(size));
    sent += size;
    bool open = false;
    while (const auto frame = reader.read<Frame>(near.get(), open)) {
      HOLDS(begin_alike(seed_of(*frame), bytes.subspan(taken), sizeof(Frame)));
      taken += sizeof(Frame);
    }
    HOLDS(open && taken == sent - sent % sizeof(Frame));
  }
}

// Precedes the plan in an input.
struct Window {
  uint64_t start;
  uint32_t length;
  uint32_t buffer_bytes;
  uint32_t split_at;
  uint16_t checksum_bytes;
  uint8_t writes;
  uint8_t sums;
};

constexpr size_t kMemoryBytes = 2 << 20;

void check_requests(Transfer& transfer, const Window& window) {
  uint64_t requested_bytes = 0, placed_bytes = 0;
  for (Request& request : transfer.requests) {
    HOLDS(request.length() > 0 && request.length() <= kPieceBytes);
    requested_bytes += request.length();
    std::array<iovec, 4> runs;
    const size_t count = request.memory(0, request.length(), runs);
    for (const iovec& run : std::span(runs).first(count)) {
      const auto* data = static_cast<const std::byte*>(run.iov_base);
      HOLDS(std::ranges::any_of(transfer.spans, [&](const SourceSpan& span) {
        return data >= span.bytes.data() && data + run.iov_len <= std::to_address(span.bytes.end());
      }));
      placed_bytes += run.iov_len;
    }
  }
  if (!window.writes) {
    const uint64_t widening = transfer.checksums ? 2 * (kChecksumSpanBytes - 1) : 0;
    HOLDS(requested_bytes >= transfer.length && requested_bytes <= transfer.length + widening);
    return;
  }
  uint64_t planned_bytes = 0;
  for (const Copy& copy : transfer.copies) {
    const uint64_t from = std::max(copy.source_offset, window.start);
    const uint64_t to = std::min(copy.source_offset + copy.length, window.start + transfer.length);
    if (from < to) planned_bytes += to - from;
  }
  HOLDS(planned_bytes >= transfer.length);
  HOLDS(requested_bytes == planned_bytes && placed_bytes == planned_bytes);
}

void check_plan(Bytes bytes) {
  if (bytes.size() < sizeof(Window)) return;
  static Seed memory(kMemoryBytes), medium(kPieceBytes);
  const auto window = get_le<Window>(bytes.data());
  const auto buffer = std::span(memory).last(window.buffer_bytes % kMemoryBytes);
  const size_t split_at = window.split_at % (buffer.size() + 1);
  Seed checksums(window.checksum_bytes);
  TransferSpec spec;
  spec.opcode = window.writes ? Opcode::write : Opcode::read;
  spec.plan = bytes.subspan(sizeof(Window));
  spec.start = window.start;
  spec.length = window.length % kMemoryBytes;
  spec.buffers = {buffer.subspan(split_at), buffer.first(split_at)};
  if (window.sums) spec.checksums = checksums;
  try {
    Transfer transfer(nullptr, spec);
    check_requests(transfer, window);
    // The last request reaches furthest into the buffers and the checksums.
    if (transfer.requests.empty()) return;
    Request& last = transfer.requests.back();
    if (window.writes) return last.emit(medium.data());
    last.absorb(Bytes(medium).first(last.length()));
  } catch (const std::invalid_argument& refusal) {
    HOLDS(std::string_view(refusal.what()).starts_with("malformed transfer: "));
  }
}

Seed plan_seed(uint8_t writes, uint8_t sums) {
  constexpr uint32_t kShard = 128 << 10;
  const auto entry = [](uint32_t shard, uint32_t segment_id) {
    return std::array<uint32_t, 8>{shard * kShard, 0, 4096, 0, kShard, segment_id, 0, 0};
  };
  return seed_of(Parser::plan, Window{64 << 10, 150'000, 150'000, 70'000, 16, writes, sums},
                 entry(0, 1), entry(0, 2), entry(1, 3));
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  const auto welcome = encode(wire::Welcome{wire::Status::ok});
  write_seeds({*arguments, *arguments + *count},
              {seed_of(Parser::hello, encode(wire::Hello{})), seed_of(Parser::welcome, welcome),
               seed_of(Parser::command, encode(wire::Command{Opcode::write, 1, 4096, 512, 7})),
               seed_of(Parser::reply, encode(wire::Reply{wire::Status::io, 7, EIO})),
               seed_of(Parser::claim, welcome, uint64_t{1} << 30, ClaimReply{}.token),
               seed_of(Parser::offer, rdma::Offer{}),
               seed_of(Parser::exchange, rdma::Exchange{}, rdma::Exchange{}), plan_seed(0, 0),
               plan_seed(0, 1), plan_seed(1, 0), plan_seed(1, 1)});
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::byte* data, size_t size) {
  constexpr std::array<void (*)(Bytes), static_cast<size_t>(Parser::count)> kChecks = {
      check_hello,
      check_welcome,
      check_command,
      check_reply,
      check_claim,
      check_frames<rdma::Offer>,
      check_frames<rdma::Exchange>,
      check_plan};
  if (size > 0) kChecks[static_cast<size_t>(data[0]) % kChecks.size()]({data + 1, size - 1});
  return 0;
}

}  // namespace torte::fuzz

// No request is finished here, so the engine need not be linked.
void torte::Engine::settle(Request&, Outcome) { std::abort(); }
