// Converts JavaScript values to C++ ones, and C++ exceptions to JavaScript errors. Nothing that
// JavaScript passes is trusted, and no C++ exception crosses a binding.
#pragma once

#include <napi.h>

#include <climits>
#include <cmath>
#include <cstring>
#include <span>
#include <stdexcept>

#include "engine/fd.h"

namespace torte::bindings {

constexpr uint64_t kMaxSafeInteger = (uint64_t{1} << 53) - 1;

inline uint64_t integer_of(Napi::Value value, const char* name, uint64_t min = 0,
                           uint64_t max = kMaxSafeInteger) {
  double number = NAN;
  napi_get_value_double(value.Env(), value, &number);
  if (!(number >= min && number <= max) || number != std::floor(number)) {
    throw std::invalid_argument(std::string(name) + " must be a whole number from " +
                                std::to_string(min) + " to " + std::to_string(max));
  }
  return number;
}

inline uint32_t segment_id_of(Napi::Value value) {
  return integer_of(value, "a segment id", 0, UINT32_MAX);
}

inline int descriptor_of(Napi::Value value) {
  return integer_of(value, "a descriptor", 0, INT_MAX);
}

inline std::string string_of(Napi::Value value, const char* name) {
  if (!value.IsString()) throw std::invalid_argument(std::string(name) + " must be a string");
  return value.As<Napi::String>();
}

inline Napi::Array array_of(Napi::Value value, const char* name) {
  if (!value.IsArray()) throw std::invalid_argument(std::string(name) + " must be an array");
  return value.As<Napi::Array>();
}

inline std::vector<std::string> strings_of(Napi::Value value, const char* name) {
  const Napi::Array array = array_of(value, name);
  std::vector<std::string> strings;
  for (uint32_t i = 0; i < array.Length(); i++) strings.push_back(string_of(array[i], name));
  return strings;
}

inline std::span<std::byte> bytes_of(Napi::Value value, const char* name) {
  napi_typedarray_type type;
  size_t size;
  void* data;
  if (napi_get_typedarray_info(value.Env(), value, &type, &size, &data, nullptr, nullptr) !=
          napi_ok ||
      type != napi_uint8_array) {
    throw std::invalid_argument(std::string(name) + " must be a Buffer or a Uint8Array");
  }
  return {static_cast<std::byte*>(data), size};
}

template <typename Array>
Array fixed_bytes_of(Napi::Value value, const char* name) {
  Array array;
  const auto bytes = bytes_of(value, name);
  if (bytes.size() != array.size()) {
    throw std::invalid_argument(std::string(name) + " must be " + std::to_string(array.size()) +
                                " bytes long");
  }
  std::memcpy(array.data(), bytes.data(), array.size());
  return array;
}

// Its `code` is INVALID for a bad argument, a Refusal's own, and otherwise the name of an errno.
napi_value error_of(napi_env env, const std::exception& exception);

template <typename Body>
auto guarded(Napi::Env env, Body body) {
  try {
    return body();
  } catch (const Napi::Error&) {
    throw;
  } catch (const std::exception& exception) {
    throw Napi::Error(env, error_of(env, exception));
  }
}

template <typename>
struct OwnerOf;
template <typename Owner, typename Member>
struct OwnerOf<Member Owner::*> {
  using Type = Owner;
};

// A guarded method of a wrapped class, for DefineClass.
template <auto Method, typename Self = typename OwnerOf<decltype(Method)>::Type>
Napi::ClassPropertyDescriptor<Self> method(const char* name) {
  napi_property_descriptor descriptor{};
  descriptor.utf8name = name;
  descriptor.method = [](napi_env env, napi_callback_info raw) -> napi_value {
    try {
      const Napi::CallbackInfo info(env, raw);
      Self* self = Self::Unwrap(info.This().As<Napi::Object>());
      if constexpr (std::is_void_v<decltype((self->*Method)(info))>) {
        (self->*Method)(info);
      } else {
        return (self->*Method)(info);
      }
    } catch (const Napi::Error& error) {
      napi_throw(env, error.Value());
    } catch (const std::exception& exception) {
      napi_throw(env, error_of(env, exception));
    }
    return nullptr;
  };
  return descriptor;
}

}  // namespace torte::bindings
