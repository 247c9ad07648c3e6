// The Node binding of two file operations that Node lacks: locking and reserving space.

#include <fcntl.h>
#include <sys/file.h>

#include "bindings/addon.h"

namespace torte::bindings {
namespace {

int lock_file(const Napi::CallbackInfo& info) {
  return flock(descriptor_of(info[0]), LOCK_EX | LOCK_NB);
}

int reserve_file_space(const Napi::CallbackInfo& info) {
  return fallocate(descriptor_of(info[0]), FALLOC_FL_KEEP_SIZE, integer_of(info[1], "an offset"),
                   integer_of(info[2], "a length"));
}

// Gives 0 or an errno.
template <int (*Call)(const Napi::CallbackInfo&)>
Napi::Value system_call(const Napi::CallbackInfo& info) {
  const int error = guarded(info.Env(), [&] { return Call(info) == 0 ? 0 : errno; });
  return Napi::Number::New(info.Env(), error);
}

}  // namespace

void export_files(Napi::Env env, Napi::Object exports) {
  exports.Set("lockFile", Napi::Function::New<system_call<lock_file>>(env));
  exports.Set("reserveFileSpace", Napi::Function::New<system_call<reserve_file_space>>(env));
}

}  // namespace torte::bindings
