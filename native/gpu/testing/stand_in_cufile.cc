// A libcufile.so.0 for the stand-in driver, built against NVIDIA's header. It wants the driver
// open, O_DIRECT, a current context, and the very address that was registered. Each read and write
// adds a line to $CUFILE_LOGFILE_PATH, and fails as a broken driver would if that cannot be
// written.
#include <cufile.h>
#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <map>
#include <memory>
#include <mutex>

namespace {

std::atomic<bool> driver_open = false;
std::mutex mutex;
std::map<const void*, size_t> registered;

CUfileError_t answer(CUfileOpError error) { return {error, CUDA_SUCCESS}; }

ssize_t move(bool write, CUfileHandle_t handle, const void* base, size_t size, off_t file_offset,
             off_t offset) {
  {
    std::lock_guard lock(mutex);
    if (offset + size > registered[base]) return -CU_FILE_INVALID_MAPPING_RANGE;
    std::ofstream log(std::getenv("CUFILE_LOGFILE_PATH"), std::ios::app);
    if (!(log << (write ? "write " : "read ") << size << '\n')) return -CU_FILE_INTERNAL_ERROR;
  }
  const int fd = *static_cast<int*>(handle);
  const CUdeviceptr address = reinterpret_cast<CUdeviceptr>(base) + offset;
  const std::unique_ptr<void, void (*)(void*)> buffer(std::aligned_alloc(4096, size), std::free);
  if (write) {
    if (cuMemcpyDtoH(buffer.get(), address, size)) return -CU_FILE_CUDA_DRIVER_ERROR;
    return pwrite(fd, buffer.get(), size, file_offset);
  }
  const ssize_t count = pread(fd, buffer.get(), size, file_offset);
  return count > 0 && cuMemcpyHtoD(address, buffer.get(), count) ? -CU_FILE_CUDA_DRIVER_ERROR
                                                                 : count;
}

}  // namespace

CUfileError_t cuFileDriverOpen() {
  driver_open = true;
  return answer(CU_FILE_SUCCESS);
}

CUfileError_t cuFileDriverGetProperties(CUfileDrvProps_t* properties) {
  if (!driver_open) return answer(CU_FILE_DRIVER_NOT_INITIALIZED);
  *properties = {};
  properties->nvfs.dstatusflags = 1 << CU_FILE_NVMEOF_SUPPORTED;
  return answer(CU_FILE_SUCCESS);
}

CUfileError_t cuFileHandleRegister(CUfileHandle_t* handle, CUfileDescr_t* file) {
  if (!driver_open) return answer(CU_FILE_DRIVER_NOT_INITIALIZED);
  if (file->type != CU_FILE_HANDLE_TYPE_OPAQUE_FD) return answer(CU_FILE_INVALID_VALUE);
  if (!(fcntl(file->handle.fd, F_GETFL) & O_DIRECT)) return answer(CU_FILE_INVALID_FILE_OPEN_FLAG);
  *handle = new int(file->handle.fd);
  return answer(CU_FILE_SUCCESS);
}

void cuFileHandleDeregister(CUfileHandle_t handle) { delete static_cast<int*>(handle); }

CUfileError_t cuFileBufRegister(const void* base, size_t size, int) {
  std::lock_guard lock(mutex);
  if (registered[base] > 0) return answer(CU_FILE_MEMORY_ALREADY_REGISTERED);
  registered[base] = size;
  return answer(CU_FILE_SUCCESS);
}

ssize_t cuFileRead(CUfileHandle_t handle, void* base, size_t size, off_t file_offset,
                   off_t offset) {
  return move(false, handle, base, size, file_offset, offset);
}

ssize_t cuFileWrite(CUfileHandle_t handle, const void* base, size_t size, off_t file_offset,
                    off_t offset) {
  return move(true, handle, base, size, file_offset, offset);
}
