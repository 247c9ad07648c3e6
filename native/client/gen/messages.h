// Generated from proto/ by `npm run generate`. Do not edit.
// clang-format off
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace torte::pb {

struct Fixed32 {
  uint32_t value = 0;
};

struct CallStartMetadataEntry {
  std::string key{};
  std::string value{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "value", self.value);
  }
};

struct CallStart {
  std::string method{};
  std::vector<CallStartMetadataEntry> metadata{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "method", self.method);
    visit(2, "metadata", self.metadata);
  }
};

enum class ErrorCode : uint32_t {
  unspecified = 0,
  not_found = 1,
  version_not_ready = 2,
  conflict = 3,
  full = 4,
  not_enough_providers = 5,
  unavailable = 6,
  corrupt = 7,
  timeout = 8,
  canceled = 9,
  invalid = 10,
  denied = 11,
  unsupported = 12,
};
inline const char* name_of(ErrorCode value) {
  switch (value) {
    case ErrorCode::unspecified: return "unspecified";
    case ErrorCode::not_found: return "not_found";
    case ErrorCode::version_not_ready: return "version_not_ready";
    case ErrorCode::conflict: return "conflict";
    case ErrorCode::full: return "full";
    case ErrorCode::not_enough_providers: return "not_enough_providers";
    case ErrorCode::unavailable: return "unavailable";
    case ErrorCode::corrupt: return "corrupt";
    case ErrorCode::timeout: return "timeout";
    case ErrorCode::canceled: return "canceled";
    case ErrorCode::invalid: return "invalid";
    case ErrorCode::denied: return "denied";
    case ErrorCode::unsupported: return "unsupported";
  }
  return "unspecified";
}

struct Failure {
  ErrorCode code{};
  std::string message{};
  bool transient{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "code", self.code);
    visit(2, "message", self.message);
    visit(3, "transient", self.transient);
  }
};

struct CallEnd {
  std::optional<Failure> failure{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "failure", self.failure);
  }
};

struct Lease {
  std::string cluster_id{};
  uint64_t member_id{};
  std::string secret{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "cluster_id", self.cluster_id);
    visit(2, "member_id", self.member_id);
    visit(3, "secret", self.secret);
  }
};

struct HeldPin {
  uint64_t lookup_id{};
  uint64_t version{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "lookup_id", self.lookup_id);
    visit(2, "version", self.version);
  }
};

struct ProviderInfo {
  std::string name{};
  std::string host{};
  std::string zone{};
  std::string control_address{};
  std::string data_address{};
  std::string shm_socket{};
  std::string key{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "name", self.name);
    visit(2, "host", self.host);
    visit(3, "zone", self.zone);
    visit(4, "control_address", self.control_address);
    visit(5, "data_address", self.data_address);
    visit(6, "shm_socket", self.shm_socket);
    visit(7, "key", self.key);
  }
};

struct Hello {
  uint32_t min_version{};
  uint32_t max_version{};
  std::string host{};
  std::string zone{};
  uint64_t attempt{};
  std::optional<Lease> resume{};
  std::vector<HeldPin> pins{};
  std::vector<uint64_t> allocations{};
  std::optional<ProviderInfo> provider{};
  std::vector<std::string> segment_uids{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "min_version", self.min_version);
    visit(2, "max_version", self.max_version);
    visit(3, "host", self.host);
    visit(4, "zone", self.zone);
    visit(5, "attempt", self.attempt);
    visit(6, "resume", self.resume);
    visit(7, "pins", self.pins);
    visit(8, "allocations", self.allocations);
    visit(9, "provider", self.provider);
    visit(10, "segment_uids", self.segment_uids);
  }
};

enum class KeepWish : uint32_t {
  unspecified = 0,
  if_reread = 1,
  always = 2,
};
inline const char* name_of(KeepWish value) {
  switch (value) {
    case KeepWish::unspecified: return "unspecified";
    case KeepWish::if_reread: return "if_reread";
    case KeepWish::always: return "always";
  }
  return "unspecified";
}

struct Lookup {
  std::string key{};
  uint64_t offset{};
  std::optional<uint64_t> length{};
  uint64_t min_version{};
  bool allow_stale{};
  KeepWish keep{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "offset", self.offset);
    visit(3, "length", self.length);
    visit(4, "min_version", self.min_version);
    visit(5, "allow_stale", self.allow_stale);
    visit(6, "keep", self.keep);
  }
};

enum class FlushMode : uint32_t {
  unspecified = 0,
  lazy = 1,
  eager = 2,
};
inline const char* name_of(FlushMode value) {
  switch (value) {
    case FlushMode::unspecified: return "unspecified";
    case FlushMode::lazy: return "lazy";
    case FlushMode::eager: return "eager";
  }
  return "unspecified";
}

struct ReplicateConfig {
  uint32_t dram_replicas{};
  uint32_t nvmeof_replicas{};
  FlushMode flush{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "dram_replicas", self.dram_replicas);
    visit(2, "nvmeof_replicas", self.nvmeof_replicas);
    visit(3, "flush", self.flush);
  }
};

struct Allocate {
  uint64_t offset{};
  uint64_t length{};
  std::optional<ReplicateConfig> config{};
  uint64_t follows{};
  std::vector<uint32_t> avoid{};
  std::optional<uint64_t> object_bytes{};
  bool ahead{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "offset", self.offset);
    visit(2, "length", self.length);
    visit(3, "config", self.config);
    visit(4, "follows", self.follows);
    visit(5, "avoid", self.avoid);
    visit(6, "object_bytes", self.object_bytes);
    visit(7, "ahead", self.ahead);
  }
};

struct Commit {
  std::string key{};
  std::vector<uint64_t> allocations{};
  std::optional<ReplicateConfig> config{};
  std::string checksums{};
  std::optional<uint64_t> if_version{};
  bool repeatable{};
  uint64_t ttl_ms{};
  bool unevictable{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "allocations", self.allocations);
    visit(3, "config", self.config);
    visit(4, "checksums", self.checksums);
    visit(5, "if_version", self.if_version);
    visit(6, "repeatable", self.repeatable);
    visit(7, "ttl_ms", self.ttl_ms);
    visit(8, "unevictable", self.unevictable);
  }
};

struct OpenConnection {
  uint32_t segment_id{};
  uint64_t connection_id{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "segment_id", self.segment_id);
    visit(2, "connection_id", self.connection_id);
  }
};

struct Abort {
  uint64_t allocation{};
  std::vector<OpenConnection> connections{};
  std::vector<uint32_t> failed_segments{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "allocation", self.allocation);
    visit(2, "connections", self.connections);
    visit(3, "failed_segments", self.failed_segments);
  }
};

struct Delete {
  std::string key{};
  std::optional<uint64_t> if_version{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "if_version", self.if_version);
  }
};

struct Exists {
  std::vector<std::string> keys{};
  std::optional<std::string> plan_for{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "keys", self.keys);
    visit(2, "plan_for", self.plan_for);
  }
};

struct Stat {
  std::string key{};
  bool blocks{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "blocks", self.blocks);
  }
};

struct Replicate {
  std::string key{};
  std::optional<uint32_t> dram_replicas{};
  std::optional<uint32_t> nvmeof_replicas{};
  std::optional<FlushMode> flush{};
  std::optional<uint64_t> if_version{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "dram_replicas", self.dram_replicas);
    visit(3, "nvmeof_replicas", self.nvmeof_replicas);
    visit(4, "flush", self.flush);
    visit(5, "if_version", self.if_version);
  }
};

struct Damage {
  uint32_t segment_id{};
  uint64_t offset{};
  bool unreadable{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "segment_id", self.segment_id);
    visit(2, "offset", self.offset);
    visit(3, "unreadable", self.unreadable);
  }
};

struct Report {
  std::string key{};
  uint64_t version{};
  std::vector<Damage> damage{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "version", self.version);
    visit(3, "damage", self.damage);
  }
};

enum class Opcode : uint32_t {
  unspecified = 0,
  read = 1,
  write = 2,
};
inline const char* name_of(Opcode value) {
  switch (value) {
    case Opcode::unspecified: return "unspecified";
    case Opcode::read: return "read";
    case Opcode::write: return "write";
  }
  return "unspecified";
}

struct PlannedRead {
  std::string plan{};
  std::string checksums{};
  uint64_t start{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "plan", self.plan);
    visit(2, "checksums", self.checksums);
    visit(3, "start", self.start);
  }
};

struct BackingRead {
  std::string key{};
  std::string tag{};
  uint64_t start{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "tag", self.tag);
    visit(3, "start", self.start);
  }
};

struct TransferRequest {
  Opcode opcode{};
  uint32_t source_segment_id{};
  uint64_t source_offset{};
  uint32_t target_segment_id{};
  uint64_t target_offset{};
  uint64_t length{};
  std::optional<PlannedRead> planned{};
  std::optional<BackingRead> backing{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "opcode", self.opcode);
    visit(2, "source_segment_id", self.source_segment_id);
    visit(3, "source_offset", self.source_offset);
    visit(4, "target_segment_id", self.target_segment_id);
    visit(5, "target_offset", self.target_offset);
    visit(6, "length", self.length);
    visit(7, "planned", self.planned);
    visit(8, "backing", self.backing);
  }
};

struct CheckTransfers {
  std::vector<TransferRequest> requests{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "requests", self.requests);
  }
};

struct Sync {
  bool flush{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "flush", self.flush);
  }
};

struct AwaitFlush {
  std::string key{};
  uint64_t version{};
  bool urgent{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "version", self.version);
    visit(3, "urgent", self.urgent);
  }
};

struct BeginFlush {
  std::string key{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
  }
};

struct PrepareFlush {
  std::string key{};
  uint64_t attempt{};
  std::string token{};
  bool irrevocable{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "attempt", self.attempt);
    visit(3, "token", self.token);
    visit(4, "irrevocable", self.irrevocable);
  }
};

struct EndFlush {
  std::string key{};
  uint64_t attempt{};
  std::optional<Failure> failure{};
  bool unanswered{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "attempt", self.attempt);
    visit(3, "failure", self.failure);
    visit(4, "unanswered", self.unanswered);
  }
};

struct Operation {
  uint64_t id{};
  std::optional<Lookup> lookup{};
  std::optional<Allocate> allocate{};
  std::optional<Commit> commit{};
  std::optional<Abort> abort{};
  std::optional<Delete> delete_{};
  std::optional<Exists> exists{};
  std::optional<Stat> stat{};
  std::optional<Replicate> replicate{};
  std::optional<Report> report{};
  std::optional<CheckTransfers> check_transfers{};
  std::optional<Sync> sync{};
  std::optional<AwaitFlush> await_flush{};
  std::optional<BeginFlush> begin_flush{};
  std::optional<PrepareFlush> prepare_flush{};
  std::optional<EndFlush> end_flush{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "id", self.id);
    visit(2, "lookup", self.lookup);
    visit(3, "allocate", self.allocate);
    visit(4, "commit", self.commit);
    visit(5, "abort", self.abort);
    visit(6, "delete", self.delete_);
    visit(7, "exists", self.exists);
    visit(8, "stat", self.stat);
    visit(9, "replicate", self.replicate);
    visit(10, "report", self.report);
    visit(11, "check_transfers", self.check_transfers);
    visit(12, "sync", self.sync);
    visit(13, "await_flush", self.await_flush);
    visit(14, "begin_flush", self.begin_flush);
    visit(15, "prepare_flush", self.prepare_flush);
    visit(16, "end_flush", self.end_flush);
  }
};

struct TransportReportBytesByTransportEntry {
  std::string key{};
  uint64_t value{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "value", self.value);
  }
};

struct TransportReport {
  std::vector<TransportReportBytesByTransportEntry> bytes_by_transport{};
  std::vector<std::string> fallbacks{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "bytes_by_transport", self.bytes_by_transport);
    visit(2, "fallbacks", self.fallbacks);
  }
};

struct OperationReport {
  std::string operation{};
  std::vector<uint64_t> outcomes{};
  std::vector<uint64_t> latency{};
  uint64_t total_us{};
  uint64_t bytes{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "operation", self.operation);
    visit(2, "outcomes", self.outcomes);
    visit(3, "latency", self.latency);
    visit(4, "total_us", self.total_us);
    visit(5, "bytes", self.bytes);
  }
};

struct ActivityReportBytesByTransportEntry {
  std::string key{};
  uint64_t value{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "value", self.value);
  }
};

struct ActivityReport {
  std::vector<OperationReport> operations{};
  std::vector<ActivityReportBytesByTransportEntry> bytes_by_transport{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "operations", self.operations);
    visit(2, "bytes_by_transport", self.bytes_by_transport);
  }
};

enum class PathKind : uint32_t {
  unspecified = 0,
  data = 1,
  disk = 2,
  backing = 3,
  queue = 4,
};
inline const char* name_of(PathKind value) {
  switch (value) {
    case PathKind::unspecified: return "unspecified";
    case PathKind::data: return "data";
    case PathKind::disk: return "disk";
    case PathKind::backing: return "backing";
    case PathKind::queue: return "queue";
  }
  return "unspecified";
}

struct PathFault {
  PathKind kind{};
  uint32_t segment_id{};
  bool readable{};
  std::string cause{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "kind", self.kind);
    visit(2, "segment_id", self.segment_id);
    visit(3, "readable", self.readable);
    visit(4, "cause", self.cause);
  }
};

struct PathReport {
  std::vector<PathFault> faults{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "faults", self.faults);
  }
};

struct SessionRequest {
  std::optional<Hello> hello{};
  std::vector<uint64_t> releases{};
  uint64_t settled_below{};
  std::vector<Operation> operations{};
  uint64_t renewal{};
  std::vector<uint32_t> serving{};
  bool leave{};
  std::optional<TransportReport> transports{};
  std::vector<uint64_t> rereads{};
  std::optional<ActivityReport> activity{};
  std::optional<std::string> token{};
  std::optional<PathReport> paths{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "hello", self.hello);
    visit(2, "releases", self.releases);
    visit(3, "settled_below", self.settled_below);
    visit(4, "operations", self.operations);
    visit(5, "renewal", self.renewal);
    visit(6, "serving", self.serving);
    visit(7, "leave", self.leave);
    visit(8, "transports", self.transports);
    visit(9, "rereads", self.rereads);
    visit(10, "activity", self.activity);
    visit(11, "token", self.token);
    visit(12, "paths", self.paths);
  }
};

struct Welcome {
  uint32_t version{};
  std::optional<Lease> lease{};
  uint32_t lease_ms{};
  std::string leader{};
  std::string backing_url{};
  std::string redis_url{};
  std::string backing_identity{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "version", self.version);
    visit(2, "lease", self.lease);
    visit(3, "lease_ms", self.lease_ms);
    visit(4, "leader", self.leader);
    visit(5, "backing_url", self.backing_url);
    visit(6, "redis_url", self.redis_url);
    visit(7, "backing_identity", self.backing_identity);
  }
};

enum class Tier : uint32_t {
  unspecified = 0,
  dram = 1,
  ssd = 2,
  exposed = 3,
  staging = 4,
};
inline const char* name_of(Tier value) {
  switch (value) {
    case Tier::unspecified: return "unspecified";
    case Tier::dram: return "dram";
    case Tier::ssd: return "ssd";
    case Tier::exposed: return "exposed";
    case Tier::staging: return "staging";
  }
  return "unspecified";
}

struct NvmeofTarget {
  std::string transport{};
  std::string host{};
  uint32_t port{};
  std::string nqn{};
  uint32_t namespace_id{};
  std::string host_nqn{};
  std::string host_secret{};
  std::string controller_secret{};
  std::string wwid{};
  std::string uid{};
  std::string claim_address{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "transport", self.transport);
    visit(2, "host", self.host);
    visit(3, "port", self.port);
    visit(4, "nqn", self.nqn);
    visit(5, "namespace_id", self.namespace_id);
    visit(6, "host_nqn", self.host_nqn);
    visit(7, "host_secret", self.host_secret);
    visit(8, "controller_secret", self.controller_secret);
    visit(9, "wwid", self.wwid);
    visit(10, "uid", self.uid);
    visit(11, "claim_address", self.claim_address);
  }
};

struct RdmaKey {
  std::string device{};
  uint32_t rkey{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "device", self.device);
    visit(2, "rkey", self.rkey);
  }
};

struct RdmaAccess {
  std::vector<RdmaKey> keys{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "keys", self.keys);
  }
};

enum class SegmentHealth : uint32_t {
  unspecified = 0,
  doubted = 1,
  failed = 2,
};
inline const char* name_of(SegmentHealth value) {
  switch (value) {
    case SegmentHealth::unspecified: return "unspecified";
    case SegmentHealth::doubted: return "doubted";
    case SegmentHealth::failed: return "failed";
  }
  return "unspecified";
}

struct SegmentDescriptor {
  uint32_t id{};
  Tier tier{};
  uint64_t size_bytes{};
  std::string provider{};
  std::string data_address{};
  std::string shm_socket{};
  std::string credential{};
  std::optional<NvmeofTarget> nvmeof{};
  std::optional<RdmaAccess> rdma{};
  SegmentHealth health{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "id", self.id);
    visit(2, "tier", self.tier);
    visit(3, "size_bytes", self.size_bytes);
    visit(4, "provider", self.provider);
    visit(5, "data_address", self.data_address);
    visit(6, "shm_socket", self.shm_socket);
    visit(7, "credential", self.credential);
    visit(8, "nvmeof", self.nvmeof);
    visit(9, "rdma", self.rdma);
    visit(10, "health", self.health);
  }
};

struct Roster {
  uint64_t last_member_id{};
  std::vector<uint64_t> member_ids{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "last_member_id", self.last_member_id);
    visit(2, "member_ids", self.member_ids);
  }
};

struct Announcement {
  bool complete{};
  std::vector<SegmentDescriptor> added{};
  std::vector<uint32_t> removed{};
  std::optional<Roster> roster{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "complete", self.complete);
    visit(2, "added", self.added);
    visit(3, "removed", self.removed);
    visit(4, "roster", self.roster);
  }
};

enum class BufStatus : uint32_t {
  unspecified = 0,
  init = 1,
  partial = 2,
  complete = 3,
};
inline const char* name_of(BufStatus value) {
  switch (value) {
    case BufStatus::unspecified: return "unspecified";
    case BufStatus::init: return "init";
    case BufStatus::partial: return "partial";
    case BufStatus::complete: return "complete";
  }
  return "unspecified";
}

struct BufHandle {
  uint32_t segment_id{};
  uint64_t offset{};
  uint64_t size{};
  BufStatus status{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "segment_id", self.segment_id);
    visit(2, "offset", self.offset);
    visit(3, "size", self.size);
    visit(4, "status", self.status);
  }
};

struct ShardCopy {
  Tier tier{};
  uint64_t offset{};
  uint64_t length{};
  std::string provider{};
  std::optional<BufHandle> handle{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "tier", self.tier);
    visit(2, "offset", self.offset);
    visit(3, "length", self.length);
    visit(4, "provider", self.provider);
    visit(5, "handle", self.handle);
  }
};

struct ObjectInfo {
  uint64_t version{};
  uint64_t size{};
  std::optional<ReplicateConfig> config{};
  uint32_t dram_replicated{};
  uint32_t nvmeof_replicated{};
  std::vector<std::string> providers{};
  std::vector<ShardCopy> blocks{};
  uint64_t flushed_version{};
  uint64_t expires_at_ms{};
  bool unevictable{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "version", self.version);
    visit(2, "size", self.size);
    visit(3, "config", self.config);
    visit(4, "dram_replicated", self.dram_replicated);
    visit(5, "nvmeof_replicated", self.nvmeof_replicated);
    visit(6, "providers", self.providers);
    visit(7, "blocks", self.blocks);
    visit(8, "flushed_version", self.flushed_version);
    visit(9, "expires_at_ms", self.expires_at_ms);
    visit(10, "unevictable", self.unevictable);
  }
};

enum class RequestState : uint32_t {
  unspecified = 0,
  pending = 1,
  complete = 2,
  failed = 3,
  canceled = 4,
  invalid = 5,
};
inline const char* name_of(RequestState value) {
  switch (value) {
    case RequestState::unspecified: return "unspecified";
    case RequestState::pending: return "pending";
    case RequestState::complete: return "complete";
    case RequestState::failed: return "failed";
    case RequestState::canceled: return "canceled";
    case RequestState::invalid: return "invalid";
  }
  return "unspecified";
}

struct RequestStatus {
  RequestState state{};
  uint64_t bytes{};
  std::optional<Failure> failure{};
  std::vector<Damage> damage{};
  std::string checksums{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "state", self.state);
    visit(2, "bytes", self.bytes);
    visit(3, "failure", self.failure);
    visit(4, "damage", self.damage);
    visit(5, "checksums", self.checksums);
  }
};

struct BatchStatus {
  bool done{};
  std::vector<RequestStatus> requests{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "done", self.done);
    visit(2, "requests", self.requests);
  }
};

struct BackingObject {
  std::string key{};
  uint64_t version{};
  uint64_t size{};
  std::optional<ReplicateConfig> config{};
  Fixed32 digest{};
  std::string tag{};
  uint64_t expires_at_ms{};
  bool unevictable{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "version", self.version);
    visit(3, "size", self.size);
    visit(4, "config", self.config);
    visit(5, "digest", self.digest);
    visit(6, "tag", self.tag);
    visit(7, "expires_at_ms", self.expires_at_ms);
    visit(8, "unevictable", self.unevictable);
  }
};

struct FlushAttempt {
  uint64_t id{};
  std::optional<BackingObject> upload{};
  std::string stale_token{};
  bool overwrite_foreign{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "id", self.id);
    visit(2, "upload", self.upload);
    visit(3, "stale_token", self.stale_token);
    visit(4, "overwrite_foreign", self.overwrite_foreign);
  }
};

struct KeptPlan {
  uint32_t key_index{};
  uint64_t version{};
  uint64_t size{};
  std::string plan{};
  std::string checksums{};
  bool backed{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key_index", self.key_index);
    visit(2, "version", self.version);
    visit(3, "size", self.size);
    visit(4, "plan", self.plan);
    visit(5, "checksums", self.checksums);
    visit(6, "backed", self.backed);
  }
};

struct Result {
  uint64_t id{};
  std::optional<Failure> failure{};
  uint64_t version{};
  uint64_t size{};
  std::string plan{};
  std::string checksums{};
  std::string found{};
  std::optional<ObjectInfo> object{};
  bool partial{};
  std::optional<BatchStatus> transfers{};
  uint64_t pin{};
  uint64_t window_end{};
  std::optional<FlushAttempt> flush{};
  uint64_t unflushed{};
  bool should_cache{};
  bool kept{};
  bool backed{};
  bool evicts{};
  std::vector<KeptPlan> plans{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "id", self.id);
    visit(2, "failure", self.failure);
    visit(3, "version", self.version);
    visit(4, "size", self.size);
    visit(5, "plan", self.plan);
    visit(6, "checksums", self.checksums);
    visit(7, "found", self.found);
    visit(8, "object", self.object);
    visit(9, "partial", self.partial);
    visit(10, "transfers", self.transfers);
    visit(11, "pin", self.pin);
    visit(12, "window_end", self.window_end);
    visit(13, "flush", self.flush);
    visit(14, "unflushed", self.unflushed);
    visit(15, "should_cache", self.should_cache);
    visit(16, "kept", self.kept);
    visit(17, "backed", self.backed);
    visit(18, "evicts", self.evicts);
    visit(19, "plans", self.plans);
  }
};

struct PathProblem {
  std::string path{};
  std::string cause{};
  std::string remedy{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "path", self.path);
    visit(2, "cause", self.cause);
    visit(3, "remedy", self.remedy);
  }
};

struct PathProblems {
  std::vector<PathProblem> problems{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "problems", self.problems);
  }
};

struct SessionResponse {
  std::optional<Welcome> welcome{};
  std::optional<Announcement> announcement{};
  std::vector<Result> results{};
  uint64_t renewal{};
  std::vector<uint64_t> revoked{};
  std::optional<PathProblems> paths{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "welcome", self.welcome);
    visit(2, "announcement", self.announcement);
    visit(3, "results", self.results);
    visit(4, "renewal", self.renewal);
    visit(5, "revoked", self.revoked);
    visit(6, "paths", self.paths);
  }
};

struct ListRequest {
  std::string prefix{};
  std::string cursor{};
  uint32_t limit{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "prefix", self.prefix);
    visit(2, "cursor", self.cursor);
    visit(3, "limit", self.limit);
  }
};

struct ListedObject {
  std::string key{};
  uint64_t version{};
  uint64_t size{};
  uint32_t use_count{};
  uint64_t last_access_ms{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "key", self.key);
    visit(2, "version", self.version);
    visit(3, "size", self.size);
    visit(4, "use_count", self.use_count);
    visit(5, "last_access_ms", self.last_access_ms);
  }
};

struct ListResponse {
  std::vector<ListedObject> objects{};
  std::string cursor{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "objects", self.objects);
    visit(2, "cursor", self.cursor);
  }
};

enum class ProviderState : uint32_t {
  unspecified = 0,
  alive = 1,
  quiet = 2,
  lost = 3,
  draining = 4,
  drained = 5,
};
inline const char* name_of(ProviderState value) {
  switch (value) {
    case ProviderState::unspecified: return "unspecified";
    case ProviderState::alive: return "alive";
    case ProviderState::quiet: return "quiet";
    case ProviderState::lost: return "lost";
    case ProviderState::draining: return "draining";
    case ProviderState::drained: return "drained";
  }
  return "unspecified";
}

struct SegmentStats {
  uint32_t id{};
  Tier tier{};
  uint64_t size_bytes{};
  uint64_t used_bytes{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "id", self.id);
    visit(2, "tier", self.tier);
    visit(3, "size_bytes", self.size_bytes);
    visit(4, "used_bytes", self.used_bytes);
  }
};

struct ProviderStats {
  std::string name{};
  std::string host{};
  std::string zone{};
  ProviderState state{};
  std::vector<SegmentStats> segments{};
  std::vector<PathProblem> problems{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "name", self.name);
    visit(2, "host", self.host);
    visit(3, "zone", self.zone);
    visit(4, "state", self.state);
    visit(5, "segments", self.segments);
    visit(6, "problems", self.problems);
  }
};

struct QuarantineStats {
  uint64_t member_id{};
  uint32_t segment_id{};
  uint64_t bytes{};
  std::string writer_address{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "member_id", self.member_id);
    visit(2, "segment_id", self.segment_id);
    visit(3, "bytes", self.bytes);
    visit(4, "writer_address", self.writer_address);
  }
};

struct MemberTransports {
  uint64_t member_id{};
  std::string host{};
  std::string provider{};
  std::optional<TransportReport> report{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "member_id", self.member_id);
    visit(2, "host", self.host);
    visit(3, "provider", self.provider);
    visit(4, "report", self.report);
  }
};

struct CacheStats {
  uint64_t dram_hits{};
  uint64_t ssd_hits{};
  uint64_t backing_hits{};
  uint64_t misses{};
  uint64_t evictions{};
  uint64_t demotions{};
  uint64_t promotions{};
  uint64_t expirations{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "dram_hits", self.dram_hits);
    visit(2, "ssd_hits", self.ssd_hits);
    visit(3, "backing_hits", self.backing_hits);
    visit(4, "misses", self.misses);
    visit(5, "evictions", self.evictions);
    visit(6, "demotions", self.demotions);
    visit(7, "promotions", self.promotions);
    visit(8, "expirations", self.expirations);
  }
};

struct StatsResponse {
  std::string leader{};
  uint64_t objects{};
  uint64_t under_replicated{};
  uint64_t dirty{};
  std::vector<ProviderStats> providers{};
  uint32_t clients{};
  uint64_t quarantined_bytes{};
  uint64_t copied_bytes{};
  uint64_t scrubbed_bytes{};
  uint64_t bad_blocks{};
  uint64_t flushes_failing{};
  std::string flush_error{};
  std::vector<QuarantineStats> quarantine{};
  std::vector<MemberTransports> transports{};
  std::optional<CacheStats> cache{};
  static void fields(auto& self, auto&& visit) {
    visit(1, "leader", self.leader);
    visit(2, "objects", self.objects);
    visit(3, "under_replicated", self.under_replicated);
    visit(4, "dirty", self.dirty);
    visit(5, "providers", self.providers);
    visit(6, "clients", self.clients);
    visit(7, "quarantined_bytes", self.quarantined_bytes);
    visit(8, "copied_bytes", self.copied_bytes);
    visit(9, "scrubbed_bytes", self.scrubbed_bytes);
    visit(10, "bad_blocks", self.bad_blocks);
    visit(11, "flushes_failing", self.flushes_failing);
    visit(12, "flush_error", self.flush_error);
    visit(13, "quarantine", self.quarantine);
    visit(14, "transports", self.transports);
    visit(15, "cache", self.cache);
  }
};

}  // namespace torte::pb
