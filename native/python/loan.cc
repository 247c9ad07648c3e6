#include "python/loan.h"

#include <algorithm>
#include <cinttypes>
#include <cstdio>

#include "python/region.h"

namespace torte::python {
namespace {

bool is_plain(PyObject* buffer) {
  const PyObject* type = buffer->type;
  return type == &PyMemoryView_Type || type == &PyBytes_Type || type == &PyByteArray_Type;
}

// The package's own kinds of buffer are named tuples.
bool is_list(PyObject* given) {
  if (given->type == &PyList_Type || given->type == &PyTuple_Type) return true;
  if (is_plain(given) || given->type == package.strided) return false;
  if (!is_a(given, &PyTuple_Type)) return is_a(given, &PyList_Type);
  return !is_a(given, package.pointer) && !is_a(given, package.strided) &&
         !is_a(given, package.device_buffer);
}

bool holds_objects(PyObject* array) {
  static PyObject* const kDtype = PyUnicode_InternFromString("dtype");
  static PyObject* const kHasObject = PyUnicode_InternFromString("hasobject");
  const Ref dtype(PyObject_GetAttr(array, kDtype));
  const Ref answer(dtype ? PyObject_GetAttr(dtype.get(), kHasObject) : nullptr);
  if (!answer) PyErr_Clear();
  return answer && PyObject_IsTrue(answer.get()) == 1;
}

bool read_field(PyObject* tuple, ssize_t index, uint64_t& count) {
  return read_count(PyTuple_GetItem(tuple, index), count);
}

}  // namespace

bool Loan::borrow(PyObject* given, bool writable) {
  if (!is_list(given)) return borrow_one(given, writable);
  const Ref parts(PySequence_Tuple(given));
  if (!parts) return false;
  for (ssize_t at = 0, count = PyTuple_Size(parts.get()); at < count; at++) {
    if (!borrow_one(PyTuple_GetItem(parts.get(), at), writable)) return false;
  }
  return true;
}

bool Loan::borrow_whole(PyObject* buffer, bool writable, torte_buffer& whole) {
  const size_t before = buffers.size();
  const bool nested = is_a(buffer, package.strided);
  if (!nested && !borrow_one(buffer, writable)) return false;
  if (buffers.size() != before + 1 || buffers.back().count > 1) {
    return refuse("the " + type_name(buffer) + " is not contiguous: pass the memory that it views");
  }
  whole = buffers.back();
  buffers.pop_back();
  return true;
}

void Loan::end() {
  // Releasing may run Python code, and so another thread, which may end the loan too.
  for (Py_buffer& view : std::exchange(views_, {})) PyBuffer_Release(&view);
  std::exchange(owners_, {});
  last_base_.buffer = {};
}

bool Loan::borrow_one(PyObject* buffer, bool writable) {
  if (is_plain(buffer)) return borrow_exported(buffer, writable);
  if (is_a(buffer, &PyTuple_Type)) {
    if (is_a(buffer, package.strided)) return borrow_strided(buffer, writable);
    if (is_a(buffer, package.pointer)) return borrow_pointer(buffer);
    if (is_a(buffer, package.device_buffer)) return borrow_device_buffer(buffer);
  }
  if (!PyObject_CheckBuffer(buffer)) {
    return is_tensor(buffer) ? borrow_tensor(buffer) : borrow_array(buffer, writable);
  }
  if (holds_objects(buffer)) {
    return refuse("the array holds Python objects, not their bytes: use a numeric dtype");
  }
  return borrow_exported(buffer, writable);
}

bool Loan::borrow_exported(PyObject* buffer, bool writable) {
  Py_buffer view;
  if (PyObject_GetBuffer(buffer, &view, PyBUF_STRIDES | (writable ? PyBUF_WRITABLE : 0)) != 0) {
    if (!PyErr_ExceptionMatches(PyExc_Exception)) return false;
    const std::string cause = take_exception();
    // An array on a GPU may have the buffer protocol only to refuse it.
    if (Ref(PyObject_GetAttrString(buffer, "__cuda_array_interface__"))) {
      return borrow_array(buffer, writable);
    }
    PyErr_Clear();
    return refuse((writable ? "cannot read into a " : "cannot use a ") + type_name(buffer) + " (" +
                  cause + "): pass a " + (writable ? "writable " : "") + "buffer, array or tensor");
  }
  const size_t rank = view.ndim;
  const bool added =
      view.strides
          ? add({view.buf, view.itemsize, {view.shape, rank}, {view.strides, rank}}, buffer)
          : add({view.buf, view.len, {}, {}}, buffer);
  views_.push_back(view);
  return added;
}

bool Loan::borrow_pointer(PyObject* pointer) {
  std::span<std::byte> range;
  if (!read_pointer(pointer, range)) return false;
  if (!contains(last_region_, range)) {
    PyObject* region = region_around(range, last_region_);
    if (!region) {
      char text[64];
      std::snprintf(text, sizeof text, "%zu bytes at 0x%" PRIxPTR, range.size(),
                    reinterpret_cast<uintptr_t>(range.data()));
      return refuse(std::string(text) +
                    " are not inside registered memory: pass the whole of it to register() first");
    }
    owners_.push_back(Ref::to(region));
  }
  buffers.push_back({range.data(), range.size()});
  return true;
}

bool Loan::borrow_strided(PyObject* strided, bool writable) {
  uint64_t offset, length, count, stride;
  if (!read_field(strided, 1, offset) || !read_field(strided, 2, length) ||
      !read_field(strided, 3, count) || !read_field(strided, 4, stride)) {
    return refuse("a Strided's offset, length, count and stride must be whole numbers");
  }
  PyObject* base = PyTuple_GetItem(strided, 0);
  if (base != last_base_.buffer.get() || writable != last_base_.writable) {
    torte_buffer whole;
    if (!borrow_whole(base, writable, whole)) return false;
    last_base_ = {Ref::to(base), writable, whole};
  }
  const torte_buffer& whole = last_base_.whole;
  if (count == 0) count = 1, length = 0;
  uint64_t end;
  if (__builtin_mul_overflow(count - 1, stride, &end) ||
      __builtin_add_overflow(end, offset + length, &end) || end > whole.length) {
    return refuse("a Strided of " + std::to_string(count) + " pieces of " + std::to_string(length) +
                  " bytes, " + std::to_string(stride) + " apart from offset " +
                  std::to_string(offset) + ", ends outside its buffer of " +
                  std::to_string(whole.length) + " bytes");
  }
  buffers.push_back(
      {static_cast<std::byte*>(whole.data) + offset, length, count, stride, whole.gpu});
  return true;
}

bool Loan::borrow_device_buffer(PyObject* buffer) {
  uint64_t device, address, length;
  if (!read_field(buffer, 0, device) || device >= INT32_MAX || !read_field(buffer, 1, address) ||
      !read_field(buffer, 2, length)) {
    return refuse("a DeviceBuffer's device, address and length must be whole numbers, not " +
                  repr_of(buffer));
  }
  const auto gpu = static_cast<uint32_t>(device + 1);
  buffers.push_back({reinterpret_cast<void*>(address), length, 0, 0, gpu});
  return come_after(gpu, PyTuple_GetItem(buffer, 3));
}

bool Loan::come_after(uint32_t gpu, PyObject* stream) {
  if (stream == kNone) return true;
  Producer producer{gpu, 0};
  if (!read_count(stream, producer.stream)) {
    return refuse("a CUDA stream must be its handle as a whole number, not " + repr_of(stream));
  }
  if (std::ranges::find(producers, producer) == producers.end()) producers.push_back(producer);
  return true;
}

}  // namespace torte::python
