#include "nvmeof/namespace.h"

#include <fcntl.h>

#include "nvmeof/fabrics.h"

namespace torte {

std::shared_ptr<Namespace> Namespace::attach(const NvmeofTarget& target, uint64_t size_bytes) {
  const std::string path = attach_namespace(target).path;
  Fd device(open(path.c_str(), O_RDWR | O_DIRECT | O_CLOEXEC));
  const BounceBuffer block = BouncePool::take_from_heap(kDiskBlockBytes);
  if (!device || pread(device.get(), block.get(), kDiskBlockBytes, 0) != ssize_t{kDiskBlockBytes}) {
    throw Refusal("UNAVAILABLE", "cannot use " + path + ": " + error_text(errno));
  }
  const auto [kind, header] = parse_disk_header({block.get(), kDiskBlockBytes});
  if (kind != ParsedDiskHeader::Kind::valid || header != DiskHeader{target.uid, size_bytes}) {
    throw Refusal("INVALID", path + " does not hold this segment");
  }
  // Closing waits for every job, which a hung target may keep for minutes.
  return {new Namespace(std::move(device)), [](Namespace* unused) {
            try {
              std::thread([unused] { delete unused; }).detach();
            } catch (const std::system_error&) {
              // With no thread to spare it stays open, which is better than a deadlock.
            }
          }};
}

DiskIo* Namespace::vram_io() {
  if (cufile_asked_.exchange(true)) return vram_io_;
  try {
    std::thread([this, held = shared_from_this()] {
      become_background_thread("torte-cufile");
      try {
        if ((cufile_ = CufileDisk::open(device_.get()))) vram_io_ = &cufile_->io();
      } catch (const std::exception&) {
        // Bounce buffers serve.
      }
    }).detach();
  } catch (const std::system_error&) {
    cufile_asked_ = false;
  }
  return nullptr;
}

bool Namespace::progressed_since(Time since) const {
  const DiskIo* vram = vram_io_;
  return io_.progressed_since(since) || (vram && vram->progressed_since(since));
}

}  // namespace torte
