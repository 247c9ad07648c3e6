// The kernels behind checksum.h. All give the same answers; they differ in what the CPU needs.
// A kernel works on the bare CRC register: the inversions before and after are the caller's.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace torte {

inline constexpr size_t kChecksumLineBytes = 64;

// What a kernel does with each byte besides summing it.
enum class ChecksumCopy { none, cached, streaming };

struct ChecksumKernel {
  using Run = uint32_t (*)(uint32_t state, std::byte* to, const std::byte* from, size_t bytes);

  const char* name;
  Run sum;  // Ignores `to`.
  Run copy_cached;
  Run copy_streaming;
};

// The kernels that this CPU can run, fastest first. The last is the portable one.
std::vector<ChecksumKernel> checksum_kernels();

// The same without the portable one. Each architecture that has any defines this.
std::vector<ChecksumKernel> hardware_checksum_kernels();

}  // namespace torte
