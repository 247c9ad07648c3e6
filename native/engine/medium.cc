#include "engine/medium.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>

namespace torte {
namespace {

constexpr size_t kFillStepBytes = 8 * kHugePageBytes;

// Sealed, since whoever shrank it would crash every process that has it mapped.
Fd create_sealed_file(size_t size_bytes) {
  Fd file(memfd_create("torte-segment", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file || ftruncate(file.get(), size_bytes) != 0 ||
      fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
    throw SystemError(errno, "cannot create shared memory for a segment");
  }
  return file;
}

Fd reopen(int original) {
  Fd file(open(("/proc/self/fd/" + std::to_string(original)).c_str(), O_RDWR | O_CLOEXEC));
  if (!file) throw SystemError(errno, "cannot open the shared memory of a segment");
  return file;
}

void take_pages(int file, size_t offset, size_t length) {
  while (fallocate(file, 0, offset, length) != 0) {
    if (errno == EINTR) continue;
    throw SystemError(errno, "cannot take the memory for a segment", "choose a smaller one");
  }
}

}  // namespace

DramMedium::DramMedium(size_t size_bytes)
    : file_(create_sealed_file(size_bytes)), mapping_(size_bytes, file_.get()) {}

DramMedium::DramMedium(size_t size_bytes, int named_file)
    : file_(reopen(named_file)), mapping_(size_bytes, file_.get()) {}

void DramMedium::fill() {
  const auto all = memory();
  for (size_t at = 0; at < all.size(); at += kFillStepBytes) {
    const auto step = all.subspan(at, std::min(kFillStepBytes, all.size() - at));
    // A collapse skips an empty range, but needs only one page of it, and then zeroes the rest.
    for (size_t seed = 0; seed < step.size(); seed += kHugePageBytes) {
      take_pages(file_.get(), at + seed, 1);
    }
    collapse_pages(step);
    take_pages(file_.get(), at, step.size());
    map_pages(step);
  }
}

}  // namespace torte
