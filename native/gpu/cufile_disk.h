// A block device whose jobs move through cuFile, to and from VramStaging. Any thread may use it.
#pragma once

#include "disk/disk_io.h"
#include "gpu/cufile_api.h"

namespace torte {

class CufileDisk {
 public:
  // Loads cuFile on first use, which is slow. Null if it is absent, if it refuses the device, or if
  // it would only imitate GPUDirect Storage through host memory. `device` outlives the result.
  static std::unique_ptr<CufileDisk> open(int device);

  DiskIo& io() { return io_; }

 private:
  CufileDisk(int device, cufile::Handle handle);

  const std::unique_ptr<void, void (*)(cufile::Handle)> handle_;
  DiskIo io_;
};

}  // namespace torte
