// The data protocol's frames, as docs/data-protocol.md has them. Every function is pure, and a
// parser accepts any bytes.
#pragma once

#include <array>
#include <optional>
#include <span>

#include "engine/outcome.h"
#include "engine/transfer.h"
#include "engine/transport.h"

namespace torte::wire {

constexpr uint32_t kVersion = 1;
constexpr uint32_t kMaxPayloadBytes = 16 << 20;

constexpr size_t kHelloBytes = 80;
constexpr size_t kWelcomeBytes = 16;
constexpr size_t kCommandBytes = 24;
constexpr size_t kReplyBytes = 12;

enum class Status : uint32_t {
  ok,
  wrong_version,
  denied,
  fenced,
  unknown_segment,
  out_of_range,
  not_mappable,
  io,
  truncated,
  misaligned,
  // Not an answer: the oldest command waits for a disk that is making progress.
  working,
  // Only in a welcome: the member, its address or the provider has too many connections.
  crowded,
};

struct Hello {
  Identity identity;
  uint64_t connection_id = 0;
  Digest credential{};
  // The segment to attach; tcp names one in each command instead.
  uint32_t segment_id = 0;
  uint32_t version = kVersion;
  // On the Unix socket: commands follow, as on tcp, and no file is passed.
  bool sends_commands = false;
  // On the data port: queue pairs for the segment are set up, and no commands follow.
  bool sets_up_rdma = false;
};

struct Welcome {
  Status status;
};

struct Command {
  Opcode opcode;
  uint32_t segment_id;
  uint64_t offset;
  uint32_t length;
  uint32_t tag;
};

struct Reply {
  Status status;
  uint32_t tag;
  // Of the payload; with Status::io, an errno instead.
  uint32_t length;
};

// With no frame and no garbage, more bytes are needed.
template <typename Frame>
struct Parsed {
  std::optional<Frame> frame = {};
  bool garbage = false;
};

// Another version's hello is returned as soon as that shows, with no other field set.
Parsed<Hello> parse_hello(std::span<const std::byte> bytes);
Parsed<Welcome> parse_welcome(std::span<const std::byte> bytes);
Parsed<Command> parse_command(std::span<const std::byte> bytes);
Parsed<Reply> parse_reply(std::span<const std::byte> bytes);

std::array<std::byte, kHelloBytes> encode(const Hello& hello);
std::array<std::byte, kWelcomeBytes> encode(const Welcome& welcome);
std::array<std::byte, kCommandBytes> encode(const Command& command);
std::array<std::byte, kReplyBytes> encode(const Reply& reply);

Digest credential_for(const Digest& key, const Identity& identity);

Outcome outcome_of(Status status);
Outcome outcome_of(const Reply& reply);

}  // namespace torte::wire
