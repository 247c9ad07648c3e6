// The Node binding of buffers and segment media, for packages/engine/memory.ts and
// segment-medium.ts.
#include <cstdlib>

#include "bindings/addon.h"
#include "checksum/checksum.h"
#include "disk/disk_medium.h"
#include "engine/preparation.h"

namespace torte::bindings {
namespace {

// Below this the heap is quicker than the system calls of a mapping.
constexpr size_t kMappedBufferBytes = 1 << 20;
constexpr napi_type_tag kMediumTag = {0x746f7274652d6d65, 0x6469756d2d763031};

Napi::Value address_value(Napi::Env env, const std::byte* address) {
  return Napi::BigInt::New(env, static_cast<uint64_t>(reinterpret_cast<uintptr_t>(address)));
}

template <typename Owner>
Napi::Value lend_to_collector(Napi::Env env, void* data, size_t size, Owner owner) {
  struct Loan {
    std::shared_ptr<Teardown> teardown;
    Owner owner;
    // Last, so that the memory is deregistered before it is freed.
    std::shared_ptr<void> declared;
  };
  const auto end_loan = [](napi_env, void*, void* hint) {
    const std::unique_ptr<Loan> loan(static_cast<Loan*>(hint));
    loan->teardown->run_if_ending();
  };
  // V8 counts an external buffer's length towards its next collection by itself.
  napi_value buffer;
  auto* loan = new Loan{Teardown::of(env), std::move(owner),
                        rdma::declare_memory({static_cast<std::byte*>(data), size})};
  if (napi_create_external_buffer(env, size, data, end_loan, loan, &buffer) != napi_ok) {
    throw Napi::Error::New(env);
  }
  return {env, buffer};
}

Napi::Value allocate(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    const size_t size = integer_of(info[0], "a buffer's size", 1);
    if (size >= kMappedBufferBytes) {
      auto mapping = std::make_unique<Mapping>(size, -1);
      std::byte* data = mapping->bytes().data();
      return lend_to_collector(info.Env(), data, size, std::move(mapping));
    }
    void* data = nullptr;
    if (posix_memalign(&data, page_bytes(), size) != 0) throw std::bad_alloc();
    std::memset(data, 0, size);
    return lend_to_collector(info.Env(), data, size,
                             std::unique_ptr<void, void (*)(void*)>(data, std::free));
  });
}

// Gives a function that ends the preparation. JavaScript holds the buffer until it calls that.
Napi::Value prepare(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    const auto held = std::make_shared<std::optional<Preparation>>(bytes_of(info[0], "a buffer"));
    return Napi::Function::New(info.Env(), [held](const Napi::CallbackInfo&) { held->reset(); });
  });
}

Napi::Value address_of(const Napi::CallbackInfo& info) {
  return guarded(info.Env(),
                 [&] { return address_value(info.Env(), bytes_of(info[0], "a buffer").data()); });
}

Napi::Value checksum(const Napi::CallbackInfo& info) {
  return guarded(info.Env(), [&] {
    return Napi::Number::New(info.Env(), crc32c(0, bytes_of(info[0], "a buffer")));
  });
}

std::span<std::byte> span_at(Napi::Value value, size_t size) {
  bool exact = false;
  const uint64_t address = value.IsBigInt() ? value.As<Napi::BigInt>().Uint64Value(&exact) : 0;
  if (!exact || address == 0 || !within(address, size, UINTPTR_MAX)) {
    throw std::invalid_argument("an address must be a bigint that points to this process's memory");
  }
  return {reinterpret_cast<std::byte*>(address), size};
}

class MediumBinding final : public Napi::ObjectWrap<MediumBinding> {
 public:
  explicit MediumBinding(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    guarded(info.Env(), [&] {
      const size_t size = integer_of(info[0], "a segment's size", 1);
      if (info[1].IsUndefined()) {
        medium_ = std::make_shared<DramMedium>(size);
      } else if (info[1].IsNumber()) {
        medium_ = std::make_shared<DramMedium>(size, descriptor_of(info[1]));
      } else if (info[1].IsString()) {
        const auto make_queue = info[2].ToBoolean() ? make_thread_queue : make_best_queue;
        medium_ = std::make_shared<DiskMedium>(string_of(info[1], "a path"), size, make_queue);
      } else {
        medium_ = std::make_shared<BorrowedMedium>(span_at(info[1], size));
      }
    });
    auto self = info.This().As<Napi::Object>();
    self.TypeTag(&kMediumTag);
    self.Set("address", address_value(info.Env(), medium_->memory().data()));
  }

  std::shared_ptr<Medium> medium() const {
    if (!medium_) throw std::invalid_argument("the medium is closed");
    return medium_;
  }

  Napi::Value fill(const Napi::CallbackInfo& info) {
    return run_in_pool(info.Env(), [held = medium()] {
      held->fill();
      return true;
    });
  }

  Napi::Value describe_disk(const Napi::CallbackInfo&) {
    const auto disk = std::dynamic_pointer_cast<DiskMedium>(medium());
    if (!disk || !disk->disk()) throw std::invalid_argument("the medium is not an open disk");
    const auto& uid = disk->header().uid;
    auto facts = Napi::Object::New(Env());
    facts.Set("uid", Napi::Buffer<std::byte>::Copy(Env(), uid.data(), uid.size()));
    facts.Set("fd", disk->file());
    facts.Set("fileBytes", static_cast<double>(disk->file_bytes()));
    facts.Set("direct", disk->direct());
    facts.Set("backend", disk->disk()->backend_name());
    return facts;
  }

  void close(const Napi::CallbackInfo&) { medium_.reset(); }

 private:
  std::shared_ptr<Medium> medium_;
};

}  // namespace

std::shared_ptr<Medium> medium_of(Napi::Value value) {
  if (!value.IsObject() || !value.As<Napi::Object>().CheckTypeTag(&kMediumTag)) {
    throw std::invalid_argument("not a medium");
  }
  return MediumBinding::Unwrap(value.As<Napi::Object>())->medium();
}

void export_memory(Napi::Env env, Napi::Object exports) {
  using Self = MediumBinding;
  exports.Set("allocate", Napi::Function::New<allocate>(env));
  exports.Set("prepare", Napi::Function::New<prepare>(env));
  exports.Set("addressOf", Napi::Function::New<address_of>(env));
  exports.Set("crc32c", Napi::Function::New<checksum>(env));
  exports.Set("Medium", Self::DefineClass(env, "Medium",
                                          {method<&Self::fill>("fill"),
                                           method<&Self::describe_disk>("describeDisk"),
                                           method<&Self::close>("close")}));
}

}  // namespace torte::bindings
