// The transfer engine for programs in any language. Any thread may make any call, but none may be
// in progress on an engine that is being closed.
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// Why a call failed. `code` is the name of an ErrorCode, such as "INVALID".
typedef struct {
  char code[32];
  char message[1024];
} torte_error;

// Rises when a declaration here changes in a way that an older caller would notice.
enum { TORTE_ABI_VERSION = 1 };
uint32_t torte_abi_version(void);

typedef struct torte_engine torte_engine;

// A null or 0 takes the default. Lists are comma-separated.
typedef struct {
  const char* transports;
  uint32_t threads;
  uint32_t stall_ms;
  const char* congestion;
  const char* rdma_devices;
  uint32_t rdma_queue_pairs;
} torte_options;

// Null if it fails.
torte_engine* torte_open(const torte_options* options, torte_error* error);
// Cancels every batch, and makes torte_wait return 0 once it has given all of their ends.
void torte_shut_down(torte_engine* engine);
// Returns when no thread touches the caller's memory.
void torte_close(torte_engine* engine);

// As NvmeofTarget in the wire contract. `uid` has 16 bytes.
typedef struct {
  const char* transport;
  const char* host;
  uint32_t port;
  const char* nqn;
  uint32_t namespace_id;
  const char* host_nqn;
  const char* host_secret;
  const char* controller_secret;
  const char* wwid;
  const void* uid;
  const char* claim_address;
} torte_nvmeof_target;

// As SegmentDescriptor in the wire contract. `credential` has 32 bytes, and `nvmeof` may be null.
typedef struct {
  uint32_t id;
  uint64_t size_bytes;
  const char* data_address;
  const char* shm_socket;
  const void* credential;
  const torte_nvmeof_target* nvmeof;
  uint32_t has_rdma;
} torte_segment;

// Cancels every batch and forgets every segment. `cluster_id` has 16 bytes.
void torte_set_identity(torte_engine* engine, const void* cluster_id, uint64_t member_id);
// Returns 0, or -1 if it fails. It connects on first use.
int torte_add_segment(torte_engine* engine, const torte_segment* segment, torte_error* error);
void torte_remove_segment(torte_engine* engine, uint32_t id);

typedef struct {
  void* data;
  uint64_t length;
} torte_span;

// The fields mean what they do in packages/engine/transfer.ts. The memory of the spans and the
// checksums, which may be null, is in use until the batch ends; all else only while it is
// submitted.
typedef struct {
  const void* plan;
  uint64_t plan_bytes;
  uint64_t start;
  uint64_t length;
  void* checksums;
  uint64_t checksum_bytes;
  // It takes this many of the batch's spans, after those of the transfers before it.
  uint32_t span_count;
  // 1 writes, and 0 reads.
  uint32_t write;
} torte_transfer;

// Starts the transfers together, as a batch whose id is above 0 and not in use. Returns 1 if they
// have all ended already, 0 if torte_wait will tell of their end, and -1 if none was started.
int torte_submit(torte_engine* engine, uint64_t batch, const torte_transfer* transfers,
                 uint32_t transfer_count, const torte_span* spans, torte_error* error);
// The batch still has to end.
void torte_cancel(torte_engine* engine, uint64_t batch);
// Blocks until batches have ended, writes the ids of up to `most`, and returns how many.
uint32_t torte_wait(torte_engine* engine, uint64_t* batches, uint32_t most);

// Forgets a batch that has ended. Null if every transfer completed without a fault; otherwise JSON
// with an entry for each of the others, in the words of TransferResult:
//   [{"index", "state",
//     "faults": [{"cause", "message", "segmentId", "targetOffset", "connectionId"}]}]
// For a batch that is unknown or still running it does nothing, and gives the JSON `null`.
char* torte_collect(torte_engine* engine, uint64_t batch);
// JSON: {"bytesByTransport": {"shm": 0, ...}, "fallbacks": ["..."]}
char* torte_report(torte_engine* engine);
// For the text that those two return.
void torte_free_text(char* text);
// The transport that last moved bytes of this segment, or null. The text is not to be freed.
const char* torte_transport_of(torte_engine* engine, uint32_t segment_id);

typedef struct torte_memory torte_memory;

// Zeroed, page-aligned memory that is faulted in, and that NICs reach directly. Null if it fails.
torte_memory* torte_allocate(uint64_t size_bytes, torte_error* error);
// Makes the caller's writable memory as fast. It returns at once, and a thread then moves the
// memory to huge pages while it is in use. It must stay mapped until released. Null if it fails.
torte_memory* torte_register(void* data, uint64_t size_bytes, torte_error* error);
void* torte_address_of(const torte_memory* memory);
// Ends the registration, and frees what torte_allocate gave.
void torte_release(torte_memory* memory);

#ifdef __cplusplus
}
#endif
