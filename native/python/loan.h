// The caller's buffers, as the C API takes them. Nothing is copied: each is held in place, so that
// it cannot be resized or freed, until the loan ends.
#pragma once

#include <span>
#include <vector>

#include "python/objects.h"

namespace torte::python {

// An array of any number of dimensions. With no strides, which are in bytes, it is C-contiguous.
struct Layout {
  void* data;
  ssize_t item_bytes;
  std::span<const ssize_t> shape;
  std::span<const ssize_t> strides;
  // As in torte_buffer.
  uint32_t gpu = 0;
};

class Loan {
 public:
  // A CUDA stream whose work comes before the call's.
  struct Producer {
    uint32_t gpu;
    uint64_t stream;
    bool operator==(const Producer&) const = default;
  };

  Loan() = default;
  Loan(const Loan&) = delete;
  ~Loan() { end(); }

  // Appends to `buffers` those of one key: a buffer of any kind, or a list or tuple of them.
  bool borrow(PyObject* given, bool writable);
  // Gives the one range of a buffer that has no gaps, and appends nothing.
  bool borrow_whole(PyObject* buffer, bool writable, torte_buffer& whole);
  void end();

  std::vector<torte_buffer> buffers;
  std::vector<Producer> producers;

 private:
  bool borrow_one(PyObject* buffer, bool writable);
  bool borrow_exported(PyObject* buffer, bool writable);
  bool borrow_pointer(PyObject* pointer);
  bool borrow_strided(PyObject* strided, bool writable);
  bool borrow_device_buffer(PyObject* buffer);
  // These are in arrays.cc.
  bool borrow_tensor(PyObject* tensor);
  bool borrow_array(PyObject* array, bool writable);
  bool add(const Layout& layout, PyObject* source);
  // `stream` may be None.
  bool come_after(uint32_t gpu, PyObject* stream);

  std::vector<Py_buffer> views_;
  std::vector<Ref> owners_;
  // Most of a batch's Pointers are in one region, and most of its Strideds in one buffer.
  std::span<std::byte> last_region_;
  struct {
    Ref buffer;
    bool writable;
    torte_buffer whole;
  } last_base_{};
  // The `gpu` of the last tensor whose stream was asked for.
  uint32_t last_torch_gpu_ = 0;
};

// Whether it is a torch.Tensor. It never imports torch.
bool is_tensor(PyObject* object);

}  // namespace torte::python
