// A segment on a file or block device: a header, then the bytes. Only a path that is blank or is
// already this segment is taken, by one process at a time; any other is refused untouched.
#pragma once

#include "disk/disk_io.h"
#include "engine/medium.h"

namespace torte {

class DiskMedium final : public Medium {
 public:
  // Touches nothing yet.
  DiskMedium(std::string path, uint64_t size_bytes, MakeDiskQueue make_queue)
      : path_(std::move(path)),
        make_queue_(std::move(make_queue)),
        header_{.size_bytes = size_bytes} {}

  // Opens the segment, or creates and preallocates it. Throws Refusal.
  void fill() override;

  std::span<std::byte> memory() const override { return {}; }
  uint64_t size_bytes() const override { return header_.size_bytes; }
  DiskIo* disk() const override { return io_.get(); }

  const DiskHeader& header() const { return header_; }
  uint64_t file_bytes() const { return kDiskBlockBytes + whole_blocks(header_.size_bytes); }
  int file() const { return file_.get(); }
  // False where the file system refuses direct I/O.
  bool direct() const { return direct_; }

 private:
  void open_and_lock();
  void adopt_or_format();
  void adopt(const DiskHeader& found);
  bool is_blank(uint64_t from, uint64_t to) const;
  void format();
  void preallocate();
  void go_direct();
  [[noreturn]] void refuse(const char* code, const std::string& problem) const;
  [[noreturn]] void fail(int error, const std::string& action) const;

  const std::string path_;
  const MakeDiskQueue make_queue_;
  DiskHeader header_;
  Fd file_;
  bool created_ = false;
  bool is_device_ = false;
  uint64_t found_bytes_ = 0;
  bool direct_ = false;
  std::unique_ptr<DiskIo> io_;
};

}  // namespace torte
