#include "disk/disk_medium.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>

namespace torte {
namespace {

// Partition tables, file systems and RAID keep their labels this near to a device's two ends.
constexpr uint64_t kLabelBytes = 4 << 20;

std::string size_text(uint64_t bytes) {
  for (const auto& [shift, unit] : {std::pair{30, "GiB"}, {20, "MiB"}, {10, "KiB"}}) {
    if (bytes > 0 && bytes % (uint64_t{1} << shift) == 0) {
      return std::to_string(bytes >> shift) + unit;
    }
  }
  return std::to_string(bytes) + "B";
}

}  // namespace

void DiskMedium::refuse(const char* code, const std::string& problem) const {
  throw Refusal(code, path_ + " " + problem);
}

void DiskMedium::fail(int error, const std::string& action) const {
  const std::string problem = "cannot be " + action + ": " + error_text(error);
  if (error == ENOSPC || error == EDQUOT || error == EFBIG) {
    refuse("FULL", problem + "; choose a size below " + size_text(header_.size_bytes) +
                       ", or free some space");
  }
  if (error == ENOENT) refuse("INVALID", problem + "; create its directory first");
  refuse(error == EIO ? "UNAVAILABLE" : "INVALID", problem + "; check it, or give another path");
}

void DiskMedium::fill() {
  open_and_lock();
  try {
    adopt_or_format();
  } catch (const Refusal&) {
    if (created_ && found_bytes_ == 0) unlink(path_.c_str());
    throw;
  }
  go_direct();
  io_ = std::make_unique<DiskIo>(file(), kDiskBlockBytes, make_queue_);
}

void DiskMedium::open_and_lock() {
  struct stat status;
  created_ = stat(path_.c_str(), &status) != 0;
  is_device_ = !created_ && S_ISBLK(status.st_mode);
  if (!created_ && !is_device_ && !S_ISREG(status.st_mode)) {
    refuse("INVALID", S_ISDIR(status.st_mode) ? "is a directory: name a file in it"
                                              : "is neither a file nor a block device: name one");
  }
  // A file in /dev would be memory, and is surely a device's name mistyped.
  if (created_ && path_.starts_with("/dev/") && !path_.starts_with("/dev/shm/")) {
    refuse("INVALID", "is no device of this machine: see lsblk");
  }
  const int flags = O_RDWR | O_CLOEXEC | (is_device_ ? O_EXCL : 0) | (created_ ? O_CREAT : 0);
  file_ = Fd(open(path_.c_str(), flags, 0600));
  if (!file_ && errno == EBUSY) {
    refuse("CONFLICT", "is mounted, or in use by another provider: give another device");
  }
  if (!file_) fail(errno, "opened");
  if (flock(file(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) fail(errno, "locked");
    refuse("CONFLICT", "is in use by another provider: stop that one, or give another path");
  }
  const off_t end = lseek(file(), 0, SEEK_END);
  if (end < 0) fail(errno, "measured");
  found_bytes_ = end;
}

void DiskMedium::adopt_or_format() {
  std::array<std::byte, kDiskBlockBytes> block;
  const ssize_t count = pread(file(), block.data(), block.size(), 0);
  if (count < 0) fail(errno, "read");
  const auto [kind, found] = parse_disk_header(std::span(block).first(count));
  const std::string erase = is_device_ ? "zero it (blkdiscard -z)" : "remove it";
  if (kind == ParsedDiskHeader::Kind::valid) return adopt(found);
  if (kind == ParsedDiskHeader::Kind::newer) {
    refuse("UNSUPPORTED", "has disk format " + std::to_string(found.version) +
                              ", from a newer Torte: upgrade this one, which reads format " +
                              std::to_string(kDiskVersion));
  }
  if (kind == ParsedDiskHeader::Kind::damaged) {
    refuse("CORRUPT", "has a damaged header: " + erase + " to start an empty segment");
  }
  const uint64_t edge = is_device_ ? std::min(kLabelBytes, found_bytes_) : found_bytes_;
  if (!is_blank(0, edge) || (is_device_ && !is_blank(found_bytes_ - edge, found_bytes_))) {
    refuse("INVALID", "holds data that is not a Torte segment: give another path, or " + erase +
                          " if nobody needs that data");
  }
  format();
}

void DiskMedium::adopt(const DiskHeader& found) {
  if (found.size_bytes != header_.size_bytes) {
    refuse("INVALID", "holds a segment of " + size_text(found.size_bytes) + ", not " +
                          size_text(header_.size_bytes) +
                          ": give that size, or drain its provider and then erase it");
  }
  if (found_bytes_ < file_bytes()) {
    refuse("CORRUPT", "has been truncated to " + size_text(found_bytes_) +
                          ": erase it to start an empty segment");
  }
  header_ = found;
}

bool DiskMedium::is_blank(uint64_t from, uint64_t to) const {
  std::vector<char> bytes(1 << 20);
  while (from < to) {
    const off_t data = is_device_ ? from : lseek(file(), from, SEEK_DATA);
    if (data < 0 && errno == ENXIO) break;
    if (data >= 0) from = data;
    const ssize_t count = pread(file(), bytes.data(), std::min(bytes.size(), to - from), from);
    if (count < 0) fail(errno, "read");
    if (count == 0) break;
    if (std::any_of(&bytes[0], &bytes[0] + count, std::identity())) return false;
    from += count;
  }
  return true;
}

// The header comes last, so a crash leaves either a blank file or a whole segment.
void DiskMedium::format() {
  if (is_device_ && found_bytes_ < file_bytes()) {
    const uint64_t blocks = std::max<uint64_t>(found_bytes_ / kDiskBlockBytes, 1);
    refuse("FULL", "is too small for " + size_text(header_.size_bytes) +
                       " and a header: give at most " + size_text((blocks - 1) * kDiskBlockBytes));
  }
  if (!is_device_) preallocate();
  if (getentropy(header_.uid.data(), header_.uid.size()) != 0) fail(errno, "given an id");
  const auto block = encode_disk_header(header_);
  errno = ENOSPC;
  if (pwrite(file(), block.data(), block.size(), 0) != ssize_t{block.size()} ||
      fsync(file()) != 0) {
    fail(errno, "written");
  }
  const std::string directory = path_.substr(0, path_.rfind('/') + 1) + ".";
  const Fd parent(open(directory.c_str(), O_RDONLY | O_CLOEXEC));
  if (parent && fsync(parent.get()) != 0 && errno != EINVAL) fail(errno, "written");
}

void DiskMedium::preallocate() {
  // Asked first, since a failing fallocate fills the file system for everyone on its way.
  struct statvfs volume;
  struct stat status;
  if (fstatvfs(file(), &volume) == 0 && volume.f_blocks > 0 && fstat(file(), &status) == 0) {
    const uint64_t room = uint64_t{volume.f_bavail} * volume.f_frsize + status.st_blocks * 512;
    if (room < file_bytes()) {
      refuse("FULL", "cannot hold " + size_text(header_.size_bytes) + ": its file system has " +
                         size_text(room >> 20 << 20) +
                         " free; choose a smaller size, or free some space");
    }
  }
  int error;
  do error = posix_fallocate(file(), 0, file_bytes());
  while (error == EINTR);
  if (error == 0) return;
  if (ftruncate(file(), found_bytes_) != 0) fail(errno, "shrunk again");
  fail(error, "preallocated");
}

// Some file systems accept the flag and then refuse the I/O, so it is tried.
void DiskMedium::go_direct() {
  const int flags = fcntl(file(), F_GETFL);
  const BounceBuffer block = BouncePool::take_from_heap(kDiskBlockBytes);
  direct_ = fcntl(file(), F_SETFL, flags | O_DIRECT) == 0 &&
            pread(file(), block.get(), kDiskBlockBytes, 0) == ssize_t{kDiskBlockBytes};
  if (!direct_) fcntl(file(), F_SETFL, flags);
  // Cached pages would make each direct write stop to invalidate them.
  posix_fadvise(file(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace torte
