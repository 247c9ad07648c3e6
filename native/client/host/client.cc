#include "client/host/client.h"

#include <cstring>
#include <future>

namespace torte::client {
namespace {

using Milliseconds = std::chrono::duration<double, std::milli>;

// A caller that only waits moves this much itself. One shard would take only one other thread
// anyway.
constexpr uint64_t kWaitingCallerBytes = kMiB;

// What a Master sent may have any length.
template <typename Array>
Array array_of(const std::string& bytes) {
  Array array{};
  std::memcpy(array.data(), bytes.data(), std::min(array.size(), bytes.size()));
  return array;
}

NvmeofTarget nvmeof_target_of(const pb::NvmeofTarget& given) {
  return {given.transport,
          given.host,
          static_cast<uint16_t>(given.port),
          given.nqn,
          given.namespace_id,
          given.host_nqn,
          given.host_secret,
          given.controller_secret,
          given.wwid,
          array_of<decltype(NvmeofTarget::uid)>(given.uid),
          given.claim_address};
}

torte_code code_named(std::string_view name) {
  for (int code = TORTE_NOT_FOUND; code <= TORTE_UNSUPPORTED; code++) {
    if (name == name_of(static_cast<torte_code>(code))) return static_cast<torte_code>(code);
  }
  return TORTE_UNAVAILABLE;
}

}  // namespace

Client::Client(Settings settings, Credentials credentials, EngineOptions engine)
    : masters_(loop_.loop(), std::move(credentials), warnings_,
               {[this](uint64_t wire, std::string_view message) { core_->received(wire, message); },
                [this](uint64_t wire, const auto& error) { core_->closed(wire, error); }}) {
  engine.owners_loop = &loop_.loop();
  engine_.emplace(engine, [this] { loop_.loop().post([this] { take_results(); }); });
  World& world = *this;
  core_.emplace(world, std::move(settings));
  thread_ = std::thread([this] {
    become_background_thread("torte-client");
    loop_.run_in_background();
  });
}

void Client::run_now(const std::function<void()>& task) {
  std::promise<void> ran;
  const std::future<void> done = ran.get_future();
  loop_.run_soon([&] {
    task();
    std::promise(std::move(ran)).set_value();
  });
  // Once the client has closed, no background thread takes what another caller has left behind.
  while (done.wait_for(std::chrono::milliseconds(10)) != std::future_status::ready) {
    loop_.run_soon(nullptr);
  }
}

pb::TransportReport Client::moved() {
  pb::TransportReport moved;
  run_now([&] { moved = report(); });
  return moved;
}

void Client::shut_down() {
  loop_.run_soon([this] { core_->shut_down(); });
}

void Client::close() {
  shut_down();
  std::lock_guard lock(joining_);
  if (thread_.joinable()) thread_.join();
}

double Client::now_ms() { return Milliseconds(Clock::now().time_since_epoch()).count(); }

void Client::dial(uint64_t wire, const std::string& address, const char* method) {
  masters_.dial(wire, address, method);
}

void Client::send(uint64_t wire, std::string_view message) { masters_.send(wire, message); }

void Client::hang_up(uint64_t wire, bool now) { masters_.hang_up(wire, now); }

void Client::set_identity(const pb::Lease& lease) {
  engine_->set_identity({array_of<ClusterId>(lease.cluster_id), lease.member_id});
}

void Client::add_segment(const pb::SegmentDescriptor& segment) {
  engine_->add_segment(
      {segment.id, segment.size_bytes, segment.data_address, segment.shm_socket,
       array_of<Digest>(segment.credential),
       segment.nvmeof ? std::optional(nvmeof_target_of(*segment.nvmeof)) : std::nullopt,
       segment.rdma && !segment.rdma->keys.empty()});
}

std::optional<Error> Client::move(const TransferSpec& transfer, uint32_t probed_segment) {
  try {
    engine_->stage(transfer);
  } catch (const Refusal& refusal) {
    return Error{code_named(refusal.code), refusal.what()};
  } catch (const std::invalid_argument& problem) {
    return Error{TORTE_INVALID, problem.what()};
  } catch (const std::exception& problem) {
    return Error{TORTE_UNAVAILABLE, problem.what()};
  }
  if (probed_segment != 0) probes_[transfer.id] = {probed_segment, transfer.length};
  staged_ = true;
  return std::nullopt;
}

pb::TransportReport Client::report() {
  if (!engine_) return last_report_;
  pb::TransportReport report{.fallbacks = engine_->fallbacks()};
  if (report.fallbacks.size() > kMaxReportedFallbacks)
    report.fallbacks.resize(kMaxReportedFallbacks);
  for (const auto& [name, bytes] : engine_->bytes_by_transport()) {
    const uint64_t probed = probed_bytes_[name];
    if (bytes > probed) report.bytes_by_transport.push_back({name, bytes - probed});
  }
  return report;
}

void Client::take_results() {
  if (!engine_) return;
  for (Result& result : engine_->take_results()) {
    if (const auto probe = probes_.extract(result.id); probe && result.state == State::complete) {
      const auto [segment_id, length] = probe.mapped();
      if (const char* name = engine_->transport_of(segment_id)) probed_bytes_[name] += length;
    }
    core_->transfer_ended(result);
  }
}

Time Client::settle() {
  connected_ = core_->connected();
  const double due_ms = core_->settle();
  connected_ = core_->connected();
  if (std::exchange(staged_, false)) {
    loop_.caller_waits() ? engine_->flush(kWaitingCallerBytes) : engine_->flush();
  }
  if (engine_ && core_->is_finished() && masters_.empty()) {
    last_report_ = report();
    engine_.reset();
    loop_.stop();
  }
  if (due_ms == kNever) return Time::max();
  return Time(std::chrono::ceil<Time::duration>(Milliseconds(due_ms)));
}

}  // namespace torte::client
