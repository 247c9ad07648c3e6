#include "rdma/verbs.h"

#include <dlfcn.h>

namespace torte::rdma {
namespace {

Verbs load_verbs() {
  Verbs loaded;
  void* library = dlopen("libibverbs.so.1", RTLD_NOW | RTLD_LOCAL);
  if (!library) {
    loaded.unavailable = std::string("cannot load libibverbs (") + dlerror() +
                         "): install libibverbs1 and ibverbs-providers";
    return loaded;
  }
#define TORTE_RESOLVE(name)                                                            \
  loaded.name = reinterpret_cast<decltype(loaded.name)>(dlsym(library, "ibv_" #name)); \
  if (!loaded.name) loaded.unavailable = "libibverbs lacks ibv_" #name ": upgrade rdma-core";
  TORTE_VERBS(TORTE_RESOLVE)
#undef TORTE_RESOLVE
  return loaded;
}

}  // namespace

const Verbs& verbs() {
  // Never destroyed, since threads may still use it while the process exits.
  static const auto* loaded = new Verbs(load_verbs());
  return *loaded;
}

}  // namespace torte::rdma
