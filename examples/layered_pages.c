// Stores the pages of a KV cache whose memory is laid out layer by layer, and loads them into other
// slots. One strided buffer describes a page in all the layers. docs/c.md says how to build this.
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <torte_client.h>

enum { LAYERS = 32, SLOTS = 16, PIECE_BYTES = 4096, PAGES = 4 };

typedef unsigned char Pool[LAYERS][SLOTS][PIECE_BYTES];

static void stop(const char* code, const char* message) {
  fprintf(stderr, "%s: %s\n", code, message);
  exit(1);
}

// Applies the request to the first `count` pages, which lie in the slots from `slot` on.
static void run(torte_client* client, torte_request request, Pool* pool, int slot, int count) {
  char keys[PAGES + 1][32];
  torte_buffer buffers[PAGES + 1];
  torte_item items[PAGES + 1];
  for (int page = 0; page < count; page++) {
    const int key_bytes = snprintf(keys[page], sizeof keys[page], "examples/layered/%d", page);
    buffers[page] = (torte_buffer){.data = (*pool)[0][slot + page],
                                   .length = PIECE_BYTES,
                                   .count = LAYERS,
                                   .stride = sizeof(*pool)[0]};
    items[page] = (torte_item){
        .key = keys[page], .key_bytes = key_bytes, .buffers = &buffers[page], .buffer_count = 1};
  }

  torte_error error;
  torte_call* call = torte_run(client, &request, items, count, &error);
  if (!call) stop(error.code, error.message);
  for (int page = 0; page < count; page++) {
    const torte_item* item = &items[page];
    if (item->code != TORTE_OK) stop(torte_code_name(item->code), item->message);
    if (item->version == 0) {
      printf("page %d: missing\n", page);
    } else {
      const char* verb = request.operation == TORTE_PUT ? "stored" : "loaded";
      printf("page %d: %s %" PRIu64 " bytes\n", page, verb, item->bytes);
    }
  }
  torte_call_free(call);
}

int main(void) {
  torte_error error;
  torte_client* client = torte_connect(NULL, &error);
  if (!client) stop(error.code, error.message);
  torte_memory* memory = torte_allocate(sizeof(Pool), &error);
  if (!memory) stop(error.code, error.message);
  Pool* pool = torte_address_of(memory);

  for (int layer = 0; layer < LAYERS; layer++) {
    for (int page = 0; page < PAGES; page++) {
      memset((*pool)[layer][page], 1 + layer * PAGES + page, PIECE_BYTES);
    }
  }
  run(client, (torte_request){.operation = TORTE_PUT, .ttl_ms = 600000}, pool, 0, PAGES);
  run(client, (torte_request){.operation = TORTE_GET}, pool, SLOTS / 2, PAGES + 1);

  int equal = 0;
  for (int layer = 0; layer < LAYERS; layer++) {
    const unsigned char* slots = (const unsigned char*)(*pool)[layer];
    equal += memcmp(slots, slots + SLOTS / 2 * PIECE_BYTES, PAGES * PIECE_BYTES) == 0;
  }
  printf("%d of %d layers are equal\n", equal, LAYERS);

  torte_client_free(client);
  torte_release(memory);
  return equal == LAYERS ? 0 : 1;
}
