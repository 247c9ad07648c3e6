// What a forked child takes from its parent. It has none of the engine's threads, so it leaves the
// parent's objects alone. Nor may it keep their descriptors or shared mappings: a socket that
// stayed open would hide the parent's death, and a segment's file would go on holding the writer's
// lock.
#pragma once

#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <bit>
#include <cstdint>

namespace torte {
namespace forking {

// Linux's default ceiling on a process's descriptors. A higher one is inherited.
constexpr int kMaxNotedDescriptors = 1 << 20;

// A bit for each descriptor.
inline std::atomic<uint64_t> noted[kMaxNotedDescriptors / 64];
// It prefers readers, so that they may nest.
inline pthread_rwlock_t fork_lock = PTHREAD_RWLOCK_INITIALIZER;
inline unsigned forks = 0;

inline bool can_note(int fd) { return fd >= 0 && fd < kMaxNotedDescriptors; }

inline void become_child() {
  forks++;
  fork_lock = PTHREAD_RWLOCK_INITIALIZER;
  for (int word = 0; word < kMaxNotedDescriptors / 64; word++) {
    if (noted[word] == 0) continue;
    for (uint64_t bits = noted[word].exchange(0); bits != 0; bits &= bits - 1) {
      close(word * 64 + std::countr_zero(bits));
    }
  }
}

}  // namespace forking

// Holds off a fork by any thread, between making a descriptor or mapping and marking it. They nest.
class NoFork {
 public:
  NoFork() { pthread_rwlock_rdlock(&forking::fork_lock); }
  NoFork(const NoFork&) = delete;
  ~NoFork() { pthread_rwlock_unlock(&forking::fork_lock); }
};

// From now on a forked child closes every descriptor that has been noted.
inline void close_descriptors_in_children() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    pthread_atfork([] { pthread_rwlock_wrlock(&forking::fork_lock); },
                   [] { pthread_rwlock_unlock(&forking::fork_lock); }, forking::become_child);
  });
}

inline void note_descriptor(int fd) {
  if (forking::can_note(fd)) forking::noted[fd / 64] |= uint64_t{1} << fd % 64;
}

inline void close_noted_descriptor(int fd) {
  const NoFork no_fork;
  if (forking::can_note(fd)) forking::noted[fd / 64] &= ~(uint64_t{1} << fd % 64);
  close(fd);
}

// The process's one T, which a forked child makes anew. It is never destroyed, since threads may
// still use it while the process exits.
template <typename T, typename Make>
T& per_process(Make make) {
  struct Made {
    unsigned depth;
    T value;
  };
  static std::atomic<Made*> current = nullptr;
  Made* known = current;
  if (known && known->depth == forking::forks) return known->value;
  // There is no lock, which a fork could leave held.
  Made* made = new Made{forking::forks, make()};
  if (current.compare_exchange_strong(known, made)) return made->value;
  delete made;
  return known->value;
}

}  // namespace torte
