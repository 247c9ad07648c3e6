// The part of cuFile that Torte calls. testing/cuda_api_check.cc holds it to NVIDIA's own header.
#pragma once

#include <sys/types.h>

namespace torte::cufile {

using Handle = void*;

struct Status {
  unsigned error;
  unsigned cuda_error;
};

struct Descriptor {
  unsigned type;
  union {
    int fd;
    void* other;
  };
  const void* file_system;
};

struct Properties {
  char before[24];
  unsigned supported;
  // The rest, with room for what later releases add.
  alignas(8) char after[480];
};

constexpr unsigned kSuccess = 0;
constexpr unsigned kFdDescriptor = 1;
constexpr unsigned kNvmeofSupportedBit = 5;

// X(our name, NVIDIA's, result, parameters...)
#define TORTE_CUFILE_CALLS(X)                                             \
  X(open_driver, cuFileDriverOpen, Status, void)                          \
  X(properties, cuFileDriverGetProperties, Status, Properties*)           \
  X(register_file, cuFileHandleRegister, Status, Handle*, Descriptor*)    \
  X(deregister_file, cuFileHandleDeregister, void, Handle)                \
  X(register_buffer, cuFileBufRegister, Status, const void*, size_t, int) \
  X(read, cuFileRead, ssize_t, Handle, void*, size_t, off_t, off_t)       \
  X(write, cuFileWrite, ssize_t, Handle, const void*, size_t, off_t, off_t)

struct Api {
#define TORTE_CUFILE_MEMBER(ours, theirs, result, ...) result (*ours)(__VA_ARGS__);
  TORTE_CUFILE_CALLS(TORTE_CUFILE_MEMBER)
#undef TORTE_CUFILE_MEMBER
};

}  // namespace torte::cufile
