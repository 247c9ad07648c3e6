// Preloaded, it does for the stand-in's GPU 0 what nvidia_peermem does for a real one: the kernel
// can pin that memory during a verbs call, though the CPU cannot touch it before or after.
#include <rdma/rdma_user_ioctl_cmds.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <mutex>

void stand_in_expose_memory(bool exposed);

extern "C" int ioctl(int fd, unsigned long request, void* argument) {
  if (request != RDMA_VERBS_IOCTL) return syscall(SYS_ioctl, fd, request, argument);
  static std::mutex mutex;
  std::lock_guard lock(mutex);
  stand_in_expose_memory(true);
  const int result = syscall(SYS_ioctl, fd, request, argument);
  const int error = errno;
  stand_in_expose_memory(false);
  errno = error;
  return result;
}
