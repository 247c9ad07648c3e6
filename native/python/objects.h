// Python's objects and errors, as the rest of the binding handles them.
//
// All of the binding needs the GIL, but for what it passes to `without_gil`. A function that fails
// gives false or null, with Python's exception set. C++ exceptions are off, because an interpreter
// that is exiting ends a daemon thread by unwinding it, and no destructor may run then.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "c_abi/torte_client.h"
#include "python/stable_abi.h"

namespace torte::python {

// Owns a reference, or is null.
class Ref {
 public:
  Ref() = default;
  explicit Ref(PyObject* owned) : object_(owned) {}
  Ref(Ref&& other) noexcept : object_(other.release()) {}
  Ref& operator=(Ref other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  ~Ref() {
    if (object_) Py_DecRef(object_);
  }

  static Ref to(PyObject* borrowed) {
    Py_IncRef(borrowed);
    return Ref(borrowed);
  }

  PyObject* get() const { return object_; }
  PyObject* release() { return std::exchange(object_, nullptr); }
  explicit operator bool() const { return object_ != nullptr; }

 private:
  PyObject* object_ = nullptr;
};

// What the package defines in Python. These references are never released.
struct Package {
  PyObject* error;
  PyObject* read;
  PyObject* pointer;
  PyObject* strided;
  PyObject* device_buffer;
  PyObject* describe_array;
  PyObject* torch_stream;
};
inline Package package;
bool import_package();

// Counts the forks between the process that loaded the module and this one. What a parent made with
// the C API must be neither used nor freed.
inline unsigned fork_depth = 0;

inline PyObject* const kNone = &_Py_NoneStruct;
inline PyObject* none() { return Ref::to(kNone).release(); }

inline bool is_a(PyObject* object, PyObject* type) {
  return object->type == type || PyType_IsSubtype(object->type, type);
}

// False, with no exception, unless it is an int from 0 to 2^63 - 1.
bool read_count(PyObject* object, uint64_t& count);
// Valid while the str lives.
std::string_view view_of(PyObject* text);
PyObject* new_text(std::string_view text);
std::string type_name(PyObject* object);
std::string repr_of(PyObject* object);

// A TorteError, not raised. `version` may be None.
PyObject* new_error(const char* code, std::string_view message, PyObject* version);
// These raise a TorteError, and give false.
bool fail(const char* code, std::string_view message);
inline bool fail(const torte_error& error) { return fail(error.code, error.message); }
inline bool refuse(std::string_view message) { return fail("INVALID", message); }
// Clears the exception and gives its text.
std::string take_exception();

template <typename Body>
void without_gil(Body body) {
  void* thread = PyEval_SaveThread();
  body();
  PyEval_RestoreThread(thread);
}

// Gives `value` to a capsule, whose name is `T::kName`.
template <typename T>
PyObject* wrap(T* value) {
  PyObject* capsule = PyCapsule_New(value, T::kName, [](PyObject* dying) {
    delete static_cast<T*>(PyCapsule_GetPointer(dying, T::kName));
  });
  if (!capsule) delete value;
  return capsule;
}

inline bool refuse_inherited() { return refuse("this was begun before a fork, in the parent"); }

template <typename T>
T* unwrap(PyObject* capsule) {
  T* value = static_cast<T*>(PyCapsule_GetPointer(capsule, T::kName));
  return value && (value->depth == fork_depth || refuse_inherited()) ? value : nullptr;
}

}  // namespace torte::python
