#include "transports/wire.h"

#include <algorithm>

#include "engine/bytes.h"
#include "engine/fd.h"

namespace torte::wire {
namespace {

constexpr std::array<char, 4> kMagic = {'T', 'R', 'T', 'E'};

bool may_begin_with_magic(std::span<const std::byte> bytes) {
  return bytes.empty() ||
         std::memcmp(bytes.data(), kMagic.data(), std::min(bytes.size(), kMagic.size())) == 0;
}

}  // namespace

Parsed<Hello> parse_hello(std::span<const std::byte> bytes) {
  if (!may_begin_with_magic(bytes)) return {.garbage = true};
  if (bytes.size() < 8) return {};
  Hello hello;
  hello.version = get_le<uint32_t>(&bytes[4]);
  if (hello.version != kVersion) return {hello};
  if (bytes.size() < kHelloBytes) return {};
  hello.identity = {get_le<ClusterId>(&bytes[8]), get_le<uint64_t>(&bytes[24])};
  hello.connection_id = get_le<uint64_t>(&bytes[32]);
  hello.credential = get_le<Digest>(&bytes[40]);
  hello.segment_id = get_le<uint32_t>(&bytes[72]);
  hello.sends_commands = get_le<uint32_t>(&bytes[76]) & 1;
  hello.sets_up_rdma = get_le<uint32_t>(&bytes[76]) & 2;
  return {hello};
}

Parsed<Welcome> parse_welcome(std::span<const std::byte> bytes) {
  if (!may_begin_with_magic(bytes)) return {.garbage = true};
  if (bytes.size() < kWelcomeBytes) return {};
  if (get_le<uint32_t>(&bytes[4]) != kVersion) return {Welcome{Status::wrong_version}};
  const auto status = get_le<Status>(&bytes[8]);
  if (status > Status::io && status != Status::crowded) return {.garbage = true};
  return {Welcome{status}};
}

Parsed<Command> parse_command(std::span<const std::byte> bytes) {
  if (bytes.size() < kCommandBytes) return {};
  const Command command{get_le<Opcode>(&bytes[0]), get_le<uint32_t>(&bytes[4]),
                        get_le<uint64_t>(&bytes[8]), get_le<uint32_t>(&bytes[16]),
                        get_le<uint32_t>(&bytes[20])};
  const bool known = command.opcode == Opcode::read || command.opcode == Opcode::write;
  if (!known || command.length == 0 || command.length > kMaxPayloadBytes) return {.garbage = true};
  return {command};
}

Parsed<Reply> parse_reply(std::span<const std::byte> bytes) {
  if (bytes.size() < kReplyBytes) return {};
  const Reply reply{get_le<Status>(&bytes[0]), get_le<uint32_t>(&bytes[4]),
                    get_le<uint32_t>(&bytes[8])};
  if (reply.status > Status::working || reply.length > kMaxPayloadBytes) return {.garbage = true};
  return {reply};
}

std::array<std::byte, kHelloBytes> encode(const Hello& hello) {
  std::array<std::byte, kHelloBytes> bytes{};
  put_le(&bytes[0], kMagic);
  put_le(&bytes[4], hello.version);
  put_le(&bytes[8], hello.identity.cluster_id);
  put_le(&bytes[24], hello.identity.member_id);
  put_le(&bytes[32], hello.connection_id);
  put_le(&bytes[40], hello.credential);
  put_le(&bytes[72], hello.segment_id);
  put_le(&bytes[76], uint32_t{hello.sends_commands} | uint32_t{hello.sets_up_rdma} << 1);
  return bytes;
}

std::array<std::byte, kWelcomeBytes> encode(const Welcome& welcome) {
  std::array<std::byte, kWelcomeBytes> bytes{};
  put_le(&bytes[0], kMagic);
  put_le(&bytes[4], kVersion);
  put_le(&bytes[8], welcome.status);
  return bytes;
}

std::array<std::byte, kCommandBytes> encode(const Command& command) {
  std::array<std::byte, kCommandBytes> bytes;
  put_le(&bytes[0], command.opcode);
  put_le(&bytes[4], command.segment_id);
  put_le(&bytes[8], command.offset);
  put_le(&bytes[16], command.length);
  put_le(&bytes[20], command.tag);
  return bytes;
}

std::array<std::byte, kReplyBytes> encode(const Reply& reply) {
  std::array<std::byte, kReplyBytes> bytes;
  put_le(&bytes[0], reply.status);
  put_le(&bytes[4], reply.tag);
  put_le(&bytes[8], reply.length);
  return bytes;
}

Digest credential_for(const Digest& key, const Identity& identity) {
  std::array<std::byte, 24> message;
  put_le(&message[0], identity.cluster_id);
  put_le(&message[16], identity.member_id);
  return hmac_sha256(key, message);
}

Outcome outcome_of(Status status) {
  switch (status) {
    case Status::ok:
      return {};
    case Status::wrong_version:
      return {Cause::denied, "the provider speaks another version of the data protocol"};
    case Status::denied:
      return {Cause::denied, "the provider does not accept this cluster id and credential"};
    case Status::fenced:
      return {Cause::fenced, "the provider has cut this member off"};
    case Status::unknown_segment:
      return {Cause::unknown_segment, "the provider does not serve this segment"};
    case Status::out_of_range:
      return {Cause::out_of_range, "the request reaches past the end of the segment"};
    case Status::not_mappable:
      return {Cause::no_transport, "the provider cannot share this segment's memory"};
    case Status::truncated:
      return {Cause::corrupt, "the segment's file has been truncated"};
    case Status::misaligned:
      return {Cause::out_of_range, "a disk takes up to 1 MiB, and writes at multiples of 4 KiB"};
    case Status::crowded:
      return {Cause::unreachable,
              "the provider has too many connections from this client, its address or in all"};
    case Status::working:
    case Status::io:
      break;
  }
  return {Cause::io, "the provider's medium failed"};
}

Outcome outcome_of(const Reply& reply) {
  if (reply.status != Status::io || reply.length == 0) return outcome_of(reply.status);
  return {Cause::io, "the provider's disk failed: " + error_text(reply.length)};
}

}  // namespace torte::wire
