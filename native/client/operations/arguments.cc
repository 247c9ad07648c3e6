// Checks what callers pass, before anything is done.
#include "client/operations/operations.h"
#include "client/tasks/spans.h"
#include "engine/text.h"

namespace torte::client {
namespace {

using Problem = std::optional<std::string>;

constexpr uint32_t kKnownFlags = 2 * TORTE_CALLER_ALLOCATES - 1;

bool takes_key(torte_operation operation) {
  return operation != TORTE_SYNC && operation != TORTE_STATUS && operation != TORTE_TRANSFER &&
         operation != TORTE_JOIN && operation != TORTE_STREAM_CLOSE;
}

Problem key_problem(const torte_item& item, bool may_be_empty) {
  if (item.key_bytes == 0) return may_be_empty ? Problem() : "a key must not be empty";
  if (!item.key) return "a key is null";
  if (item.key_bytes > kMaxKeyBytes) {
    return "the key is " + std::to_string(item.key_bytes) + " bytes long and the limit is " +
           std::to_string(kMaxKeyBytes) + ": shorten or hash it";
  }
  return is_utf8({item.key, item.key_bytes}) ? Problem() : "a key must be valid UTF-8";
}

Problem buffers_problem(const torte_item& item, torte_operation operation) {
  if (item.buffer_count > kMaxBuffersPerItem) {
    return "a key takes at most " + std::to_string(kMaxBuffersPerItem) + " buffers: join some";
  }
  if (item.buffer_count > 0 && !item.buffers) return "the buffers are null";
  uint64_t pieces = 0;
  for (const torte_buffer& buffer : buffers_of(item)) {
    if (buffer.count > kMaxPiecesPerItem || (pieces += pieces_in(buffer)) > kMaxPiecesPerItem) {
      return "a key takes at most " + std::to_string(kMaxPiecesPerItem) + " pieces: join some";
    }
    if (buffer.length > kMaxWindowBytes || buffer.stride > kMaxWindowBytes) {
      return "a buffer's length and stride are at most 1 TiB";
    }
    if (buffer.length > 0 && !buffer.data) return "a buffer's address is null";
    if (buffer.count > 1 && buffer.stride < buffer.length) {
      return "a strided buffer's pieces overlap: its stride must be at least its length";
    }
    const uint64_t reach = (pieces_in(buffer) - 1) * buffer.stride + buffer.length;
    if (reach > UINTPTR_MAX - reinterpret_cast<uintptr_t>(buffer.data)) {
      return "a buffer reaches past the end of the address space: check its count and stride";
    }
    if ((buffer.gpu == 0) != (item.buffers[0].gpu == 0)) {
      return "a key's buffers must be all on GPUs, or all in host memory";
    }
  }
  const uint64_t bytes = total_bytes(buffers_of(item));
  if (operation == TORTE_PUT && bytes > kMaxObjectBytes) {
    return "an object may have at most 256 GiB: split it";
  }
  if (operation == TORTE_STREAM_WRITE && (bytes == 0 || bytes > kMaxAllocationBytes)) {
    return "a part has 1 byte to 1 GiB";
  }
  if (bytes > kMaxWindowBytes) return "a key's buffers hold at most 1 TiB together";
  return std::nullopt;
}

Problem request_problem(const torte_request& request, size_t item_count) {
  const torte_operation operation = request.operation;
  if (operation < TORTE_PUT || operation > TORTE_STREAM_CLOSE) return "that is not an operation";
  if (request.flags & ~kKnownFlags) return "the request has a flag that this library does not know";
  if (request.flush < TORTE_FLUSH_NONE || request.flush > TORTE_FLUSH_EAGER) {
    return "that is not a flush mode";
  }
  if (!(request.timeout_ms >= 0)) return "timeout_ms must be above 0, or 0 for the default";
  if (std::max({request.if_version, request.ttl_ms, request.offset, request.length,
                request.min_version}) > kMaxCount) {
    return "versions, offsets, lengths and ttl_ms must be below 2^53";
  }
  if (operation >= TORTE_STREAM_OPEN && request.stream == 0) return "a stream is numbered from 1";
  const bool lone = operation == TORTE_SYNC || operation == TORTE_LIST ||
                    operation == TORTE_STATUS || operation >= TORTE_JOIN;
  if (lone && item_count != 1) return "this operation takes one item";
  if (item_count > (operation == TORTE_EXISTS ? UINT32_MAX : kMaxItemsPerCall)) {
    return "a batch has at most " + std::to_string(kMaxItemsPerCall) + " keys: split it";
  }
  return std::nullopt;
}

}  // namespace

std::optional<Error> check_call(const torte_request& request, std::span<const torte_item> items) {
  Problem problem = request_problem(request, items.size());
  for (const torte_item& item : items) {
    if (problem) break;
    if (takes_key(request.operation)) problem = key_problem(item, request.operation == TORTE_LIST);
    if (!problem) problem = buffers_problem(item, request.operation);
    const bool awaits = request.operation == TORTE_AWAIT_FLUSH;
    if (!problem && std::max(item.target.offset, awaits ? item.version : 0) > kMaxCount) {
      problem = "offsets and versions must be below 2^53";
    }
  }
  if (problem) return Error{TORTE_INVALID, std::move(*problem)};
  return std::nullopt;
}

}  // namespace torte::client
