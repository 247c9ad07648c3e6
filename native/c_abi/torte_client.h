// Torte's client, for programs in C and for bindings to other languages. Link with -ltorte.
//
// A client holds one lease with the cluster, and any number of threads may share it. All work is a
// call: one operation, applied to an array of items.
//
//   torte_client* client = torte_connect(&options, &error);
//   torte_buffer value = {.data = "hello", .length = 5};
//   torte_item item = {.key = "greeting", .key_bytes = 8, .buffers = &value, .buffer_count = 1};
//   torte_request put = {.operation = TORTE_PUT};
//   torte_call* call = torte_run(client, &put, &item, 1, &error);
//   if (item.code != TORTE_OK) puts(item.message);
//   torte_call_free(call);
//   torte_client_free(client);
//
// A field that is 0 or null takes its default. Given a null handle, a function fails if it has an
// `error`, and otherwise does nothing. docs/c.md has the limits.
//
// A forked child opens clients of its own, and must neither use nor free its parent's clients,
// calls and queues. Their descriptors are closed in the child, so it cannot keep the parent's lease
// alive.
#pragma once

#include <stdint.h>

#include "torte.h"

#ifdef __cplusplus
extern "C" {
#endif

// How an item ended. The numbers are those of ErrorCode in the wire contract.
typedef enum {
  TORTE_OK = 0,
  TORTE_NOT_FOUND,
  TORTE_VERSION_NOT_READY,
  TORTE_CONFLICT,
  TORTE_FULL,
  TORTE_NOT_ENOUGH_PROVIDERS,
  TORTE_UNAVAILABLE,
  TORTE_CORRUPT,
  TORTE_TIMEOUT,
  TORTE_CANCELED,
  TORTE_INVALID,
  TORTE_DENIED,
  TORTE_UNSUPPORTED,
} torte_code;

// Such as "NOT_FOUND".
const char* torte_code_name(torte_code code);

// -------- Clients

typedef struct torte_client torte_client;

// Each of the PEM fields is the path of a file, or PEM itself.
typedef struct {
  const char* ca;
  const char* cert;
  const char* key;
  const char* server_name;
} torte_tls;

typedef struct {
  // HOST:PORT, or several with commas. By default $TORTE_MASTER, and then 127.0.0.1:7400.
  const char* master;
  // Give one or neither. The file is read again when it changes. By default $TORTE_TOKEN_FILE, and
  // then $TORTE_TOKEN.
  const char* token;
  const char* token_file;
  // Turns TLS on. Its fields have their defaults from $TORTE_TLS_*, which also turn it on, unless
  // `no_tls` is 1.
  const torte_tls* tls;
  uint32_t no_tls;
  // Where the client is, for placement. By default the machine's name, and no zone.
  const char* host;
  const char* zone;
  // For each call that gives none. By default 30,000.
  double timeout_ms;
  torte_options engine;
} torte_client_options;

// Opens a client and waits for its lease. From then on it reconnects, and follows a failover, by
// itself. Null if it fails.
torte_client* torte_connect(const torte_client_options* options, torte_error* error);
// As torte_connect, without waiting. Calls wait for the lease, and TORTE_JOIN does nothing else.
torte_client* torte_client_open(const torte_client_options* options, torte_error* error);
// 1 while a Master is in reach.
int torte_client_connected(torte_client* client);
// JSON, for torte_free_text: {"bytesByTransport": {"shm": 0, ...}, "fallbacks": ["..."]}
char* torte_client_report(torte_client* client);
// The oldest warning that has not been taken, such as a token file that has gone bad, for
// torte_free_text. Null if there is none. The last 64 are kept.
char* torte_client_warning(torte_client* client);
// Refuses further calls, lets those under way end, and then gives up the lease. Those that are
// waiting for a Master that is out of reach are canceled after 3 s. It returns at once.
void torte_client_shut_down(torte_client* client);
// Shuts down, and waits until that is done. It may be called again.
void torte_client_close(torte_client* client);
// Closes the client and frees it. Its calls stay valid until they are freed.
void torte_client_free(torte_client* client);

// -------- Operations

// Unless it says otherwise, an operation works on each item's key, and the items end apart. One
// client's operations on a key take effect in the order in which they were started.
typedef enum {
  // Gathers the buffers into a new version.
  TORTE_PUT = 1,
  // Scatters the object, from `offset`, into the buffers: those that are too short truncate it, and
  // the rest of longer ones is left untouched. A missing key is TORTE_OK with version 0.
  TORTE_GET,
  // As TORTE_GET, for up to `length` bytes, into memory that is found once the size is known:
  // `data`.
  TORTE_FETCH,
  // Gives the version that it deleted, or 0.
  TORTE_DELETE,
  // Sets or clears TORTE_FOUND.
  TORTE_EXISTS,
  // Gives ObjectInfo as JSON in `data`, which is null for a missing key.
  TORTE_STAT,
  // Changes those of the replica counts and the flush mode that are given, and waits until it is
  // so.
  TORTE_REPLICATE,
  // Waits for this client's earlier writes, and until the journal is on stable storage. With any
  // `flush`, the backing store also has all that was dirty. It takes one item, with no key.
  TORTE_SYNC,
  // One page of the keys that begin with the item's key, as ListResponse in JSON. Pass its cursor
  // in
  // the next request, until that is empty.
  TORTE_LIST,
  // StatsResponse as JSON. It takes one item, with no key.
  TORTE_STATUS,
  // Moves each item's buffers to or from `target` in memory that an application has exposed.
  TORTE_TRANSFER,
  // Waits until the item's `version` of a lazy write has been flushed, without hurrying it. It has
  // no
  // default timeout, and a client that shuts down cancels it.
  TORTE_AWAIT_FLUSH,
  // Waits for a lease. It outlasts an election, but not the absence of any Master.
  TORTE_JOIN,

  // Objects of any size, in bounded memory. The caller numbers each `stream`, from 1. These take
  // one
  // item, with the object's key.
  //
  // Pins the key's version until the stream is closed, and gives it and its size. A missing key is
  // TORTE_NOT_FOUND. A cache takes the pin back after 30 s without a read; later reads then fail if
  // the
  // version has gone.
  TORTE_STREAM_OPEN,
  // As TORTE_GET, from the version that was opened.
  TORTE_STREAM_READ,
  // Writes the part that begins at `offset`. Parts have up to 1 GiB, and all but the last a
  // multiple
  // of 16 MiB. Once the first has ended, several may be under way. Give `length` if the object's
  // size is known.
  TORTE_STREAM_WRITE,
  // Makes the parts a new version. Give the same options as to each part. It is TORTE_INVALID while
  // a part is under way, or has failed and not been written again, and after an earlier commit.
  TORTE_STREAM_COMMIT,
  // Frees what the stream holds, once its other calls have ended. Every stream must be closed.
  TORTE_STREAM_CLOSE,
} torte_operation;

typedef enum { TORTE_FLUSH_NONE = 0, TORTE_FLUSH_LAZY, TORTE_FLUSH_EAGER } torte_flush;

// The flags of a request. The first five say that a field is given, since 0 is a value of each.
enum {
  TORTE_HAS_IF_VERSION = 1,
  TORTE_HAS_DRAM_REPLICAS = 2,
  TORTE_HAS_NVMEOF_REPLICAS = 4,
  TORTE_HAS_FLUSH = 8,
  TORTE_HAS_LENGTH = 16,
  TORTE_UNEVICTABLE = 32,
  // If the newest version is lost, read the older one in the backing store.
  TORTE_ALLOW_STALE = 64,
  // For TORTE_FETCH: the caller finds the memory of values above 128 KiB. See torte_wait_call.
  TORTE_CALLER_ALLOCATES = 128,
};

typedef struct {
  torte_operation operation;
  uint32_t flags;
  // For the whole call, from its start.
  double timeout_ms;

  // Writes. By default one replica in DRAM, and no flush. An `if_version` of 0 asks for a missing
  // key.
  uint64_t if_version;
  uint32_t dram_replicas;
  uint32_t nvmeof_replicas;
  torte_flush flush;
  uint64_t ttl_ms;

  // Reads.
  uint64_t offset;
  uint64_t length;
  uint64_t min_version;

  uint64_t stream;
  const char* cursor;
} torte_request;

// `length` bytes at `data`. With a `count` above 1 it is that many such pieces, `stride` bytes
// apart, such as one page in each layer of a model.
typedef struct {
  void* data;
  uint64_t length;
  uint64_t count;
  uint64_t stride;
  // 0 for host memory, and otherwise 1 more than the GPU's ordinal. An item's are all of one kind.
  uint32_t gpu;
} torte_buffer;

// The flags of an item's result.
enum {
  TORTE_STARTED = 1,
  TORTE_ENDED = 2,
  TORTE_FOUND = 4,
  // A missing key has been missed often enough lately to be worth storing.
  TORTE_SHOULD_CACHE = 8,
  TORTE_FLUSHED = 16,
  // It will be flushed, and nobody has waited for that.
  TORTE_LAZY = 32,
  // It waits for `bytes` of memory from torte_give_memory.
  TORTE_WANTS_MEMORY = 64,
  // The Master did not let the transfer begin.
  TORTE_REFUSED = 128,
};

typedef struct {
  // UTF-8, of 1 to 1,024 bytes.
  const char* key;
  uint32_t key_bytes;
  const torte_buffer* buffers;
  uint32_t buffer_count;
  // For TORTE_TRANSFER.
  struct {
    uint32_t segment_id;
    uint32_t write;
    uint64_t offset;
  } target;

  // The result. Read it when the call has ended, or through torte_query before.
  torte_code code;
  uint32_t flags;
  // Names the cause and, where there is one, the remedy. It lasts until the call is freed.
  const char* message;
  // The version written, read or deleted. With an error: the one that was committed though its
  // flush failed, or with TORTE_VERSION_NOT_READY the newest.
  uint64_t version;
  // Of the whole object.
  uint64_t size;
  // How many were moved, or are in `data`.
  uint64_t bytes;
  // It lasts until the call is freed.
  void* data;
  uint32_t dram_replicated;
  uint32_t nvmeof_replicated;
} torte_item;

// -------- Calls

typedef struct torte_call torte_call;

// Makes a call, and does not start it. Null if its arguments are bad. The items, with their keys
// and buffers, are in use until it has ended; the request is copied.
torte_call* torte_prepare(torte_client* client, const torte_request* request, torte_item* items,
                          uint32_t item_count, torte_error* error);

typedef enum { TORTE_RUNNING = 0, TORTE_DONE, TORTE_NEEDS_MEMORY } torte_progress;

// Starts the call if it has not been, and waits for it: with a negative `timeout_ms`, without
// limit. A signal ends the wait early. A thread that waits alone does the client's I/O itself,
// which spares it two hand-offs for each round trip.
//
// After TORTE_NEEDS_MEMORY, give memory to the items that want it, and wait again.
torte_progress torte_wait_call(torte_call* call, double timeout_ms);
// torte_prepare, and then waits until the call has ended.
torte_call* torte_run(torte_client* client, const torte_request* request, torte_item* items,
                      uint32_t item_count, torte_error* error);
// The call ends as soon as the engine has let go of its buffers. A write may still take effect.
void torte_cancel_call(torte_call* call);
// Copies the items as they stand, while the call may still be running.
void torte_query(torte_call* call, torte_item* items);
// `memory` has a pointer for each item: null, or room for the `bytes` that torte_query has just
// shown it to want. The item's `data` then says which memory holds its value.
void torte_give_memory(torte_call* call, void* const* memory);
// Cancels the call if it is running, waits for its end, and frees it.
void torte_call_free(torte_call* call);

// -------- Event loops

// Tells of calls that have ended or need memory.
typedef struct torte_queue torte_queue;

torte_queue* torte_queue_open(torte_error* error);
// Readable while the queue has tags.
int torte_queue_fd(const torte_queue* queue);
// Takes up to `most` tags, and returns how many. torte_wait_call with no time then tells what
// happened.
uint32_t torte_queue_take(torte_queue* queue, uint64_t* tags, uint32_t most);
// Calls that are running may outlive it.
void torte_queue_free(torte_queue* queue);

// Starts the call and returns at once. The queue, which may be null, is given `tag`.
void torte_start(torte_call* call, torte_queue* queue, uint64_t tag);
// A further queue is told of a call that has been started, unless that has ended already.
void torte_watch(torte_call* call, torte_queue* queue, uint64_t tag);

// -------- GPUs

// The `gpu` of a buffer at this address. 0 if it fails, as it does for host memory.
uint32_t torte_gpu_of(const void* address, torte_error* error);
// Calls that start from now on touch this GPU's memory only after the work that the CUDA stream has
// queued by now. It does not block. Returns 0, or -1 if it fails.
int torte_after_stream(uint32_t gpu, void* stream, torte_error* error);

#ifdef __cplusplus
}
#endif
