// The calls of torte.h that take an engine: C structures in, checked, and C text out.

#include <algorithm>
#include <cstring>

#include "c_abi/batch_engine.h"
#include "c_abi/failure.h"
#include "c_abi/options.h"
#include "c_abi/text.h"

struct torte_engine : torte::c_abi::BatchEngine {
  using BatchEngine::BatchEngine;
  const pid_t process = getpid();
};

namespace torte::c_abi {
namespace {

template <typename Array>
Array array_at(const void* bytes) {
  Array array{};
  if (bytes) std::memcpy(array.data(), bytes, array.size());
  return array;
}

NvmeofTarget target_of(const torte_nvmeof_target& given) {
  check_limit("an NVMe-oF port", given.port, UINT16_MAX);
  return {string_of(given.transport),
          string_of(given.host),
          static_cast<uint16_t>(given.port),
          string_of(given.nqn),
          given.namespace_id,
          string_of(given.host_nqn),
          string_of(given.host_secret),
          string_of(given.controller_secret),
          string_of(given.wwid),
          array_at<decltype(NvmeofTarget::uid)>(given.uid),
          string_of(given.claim_address)};
}

RemoteSegment segment_of(const torte_segment* given) {
  insist(given && given->credential, "a segment needs a credential of 32 bytes");
  return {given->id,
          given->size_bytes,
          string_of(given->data_address),
          string_of(given->shm_socket),
          array_at<Digest>(given->credential),
          given->nvmeof ? std::optional(target_of(*given->nvmeof)) : std::nullopt,
          given->has_rdma != 0};
}

std::vector<TransferSpec> specs_of(const torte_transfer* transfers, uint32_t count,
                                   const torte_span* spans) {
  insist(transfers || count == 0, "the transfers are null");
  std::vector<TransferSpec> specs(count);
  for (uint32_t i = 0; i < count; i++) {
    const torte_transfer& given = transfers[i];
    insist(given.plan || given.plan_bytes == 0, "a transfer's plan is null");
    insist(spans || given.span_count == 0, "the spans are null");
    TransferSpec& spec = specs[i];
    spec.opcode = given.write ? Opcode::write : Opcode::read;
    spec.plan = {static_cast<const std::byte*>(given.plan), given.plan_bytes};
    spec.start = given.start;
    spec.length = given.length;
    if (given.checksums) {
      spec.checksums.emplace(static_cast<std::byte*>(given.checksums), given.checksum_bytes);
    }
    spec.buffers.reserve(given.span_count);
    for (const torte_span& span : std::span(spans, given.span_count)) {
      insist(span.data || span.length == 0, "a span's address is null");
      spec.buffers.emplace_back(static_cast<std::byte*>(span.data), span.length);
    }
    spans += given.span_count;
  }
  return specs;
}

}  // namespace

extern "C" {

uint32_t torte_abi_version(void) { return TORTE_ABI_VERSION; }

torte_engine* torte_open(const torte_options* options, torte_error* error) {
  return guarded<torte_engine*>(error, nullptr, [&] {
    return new torte_engine(options_of(options ? *options : torte_options{}));
  });
}

void torte_shut_down(torte_engine* engine) { engine->shut_down(); }

void torte_close(torte_engine* engine) {
  // A forked child has none of the threads, and would wait for them for ever.
  if (engine && engine->process == getpid()) delete engine;
}

void torte_set_identity(torte_engine* engine, const void* cluster_id, uint64_t member_id) {
  engine->as_owner([&](Engine& owned) noexcept {
    owned.set_identity({array_at<ClusterId>(cluster_id), member_id});
  });
}

int torte_add_segment(torte_engine* engine, const torte_segment* segment, torte_error* error) {
  return guarded(error, -1, [&] {
    engine->as_owner([&](Engine& owned) { owned.add_segment(segment_of(segment)); });
    return 0;
  });
}

void torte_remove_segment(torte_engine* engine, uint32_t id) {
  engine->as_owner([&](Engine& owned) noexcept { owned.remove_segment(id); });
}

int torte_submit(torte_engine* engine, uint64_t batch, const torte_transfer* transfers,
                 uint32_t transfer_count, const torte_span* spans, torte_error* error) {
  return guarded(error, -1, [&] {
    std::vector<TransferSpec> specs = specs_of(transfers, transfer_count, spans);
    return engine->submit(batch, specs) ? 1 : 0;
  });
}

void torte_cancel(torte_engine* engine, uint64_t batch) { engine->cancel(batch); }

uint32_t torte_wait(torte_engine* engine, uint64_t* batches, uint32_t most) {
  return engine->wait({batches, most});
}

char* torte_collect(torte_engine* engine, uint64_t batch) {
  const auto results = engine->collect(batch);
  if (results && results->empty()) return nullptr;
  return text_for_caller([&] { return results ? json_results(*results) : "null"; });
}

char* torte_report(torte_engine* engine) {
  return text_for_caller([&] {
    return engine->as_owner(
        [](Engine& owned) { return json_report(owned.bytes_by_transport(), owned.fallbacks()); });
  });
}

void torte_free_text(char* text) { delete[] text; }

const char* torte_transport_of(torte_engine* engine, uint32_t segment_id) {
  return engine->as_owner([&](Engine& owned) noexcept { return owned.transport_of(segment_id); });
}

}  // extern "C"

}  // namespace torte::c_abi
