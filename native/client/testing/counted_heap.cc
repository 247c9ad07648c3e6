#include "client/testing/counted_heap.h"

#include <malloc.h>

#include <cstdlib>
#include <cstring>
#include <new>

namespace {

int64_t live_blocks = 0;

}  // namespace

int64_t torte::client::live_heap_blocks() { return live_blocks; }

void* operator new(size_t bytes) {
  void* block = std::malloc(bytes);
  if (!block) throw std::bad_alloc();
  live_blocks++;
  return std::memset(block, 0xab, bytes);
}

void operator delete(void* block) noexcept {
  if (!block) return;
  live_blocks--;
  std::memset(block, 0xdd, malloc_usable_size(block));
  std::free(block);
}

void operator delete(void* block, size_t) noexcept { operator delete(block); }
