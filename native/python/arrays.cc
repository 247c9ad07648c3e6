// The part of a Loan that turns arrays and tensors into strided buffers.
#include "client/limits.h"
#include "python/loan.h"

namespace torte::python {
namespace {

// Python's buffer protocol has the same limit.
constexpr size_t kMaxRank = 64;

struct Axis {
  ssize_t count;
  ssize_t stride;
};

// A tuple of ints, or None for no numbers.
struct Numbers {
  bool read(PyObject* tuple, ssize_t scale = 1) {
    if (!tuple) return false;
    if (tuple == kNone) return true;
    const ssize_t size = PyTuple_Size(tuple);
    if (size < 0) return false;
    if (size > ssize_t{kMaxRank}) return refuse("an array has at most 64 dimensions");
    for (ssize_t at = 0; at < size; at++) {
      values[at] = PyLong_AsLongLong(PyTuple_GetItem(tuple, at)) * scale;
      if (PyErr_Occurred()) return false;
    }
    all = {values, static_cast<size_t>(size)};
    return true;
  }

  ssize_t values[kMaxRank];
  std::span<const ssize_t> all;
};

// Reads a tensor's attributes. After one has failed, the rest give null, false or 0.
class TensorReader {
 public:
  explicit TensorReader(PyObject* tensor) : tensor_(tensor) {}

  Ref attribute(PyObject* name, PyObject* of = nullptr) {
    return note(failed ? nullptr : PyObject_GetAttr(of ? of : tensor_, name));
  }
  Ref call(PyObject* name) {
    return note(failed ? nullptr : PyObject_CallMethodObjArgs(tensor_, name, nullptr));
  }
  static bool is_true(const Ref& value) { return value && PyObject_IsTrue(value.get()) == 1; }
  ssize_t number(PyObject* name) {
    const Ref value = call(name);
    const ssize_t result = value ? PyLong_AsLongLong(value.get()) : 0;
    failed |= result == -1 && PyErr_Occurred();
    return result;
  }

  bool failed = false;

 private:
  Ref note(PyObject* value) {
    failed |= !value;
    return Ref(value);
  }

  PyObject* const tensor_;
};

#define TORTE_NAME(text)                                             \
  [] {                                                               \
    static PyObject* const kName = PyUnicode_InternFromString(text); \
    return kName;                                                    \
  }()

// Spells out all axes but the first, which is the innermost.
void add_pieces(std::vector<torte_buffer>& buffers, torte_buffer piece,
                std::span<const Axis> axes) {
  if (axes.size() == 1) {
    piece.count = axes[0].count;
    piece.stride = axes[0].stride;
  }
  if (axes.size() <= 1) return buffers.push_back(piece);
  for (ssize_t at = 0; at < axes.back().count; at++) {
    add_pieces(buffers, piece, axes.first(axes.size() - 1));
    piece.data = static_cast<std::byte*>(piece.data) + axes.back().stride;
  }
}

bool refuse_tensor() {
  if (!PyErr_ExceptionMatches(PyExc_Exception) || PyErr_ExceptionMatches(package.error))
    return false;
  return refuse("the tensor is not contiguous memory (" + take_exception() + "): pass a dense one");
}

}  // namespace

bool is_tensor(PyObject* object) {
  static PyObject* type = nullptr;
  if (!type) {
    PyObject* torch = PyDict_GetItemString(PyImport_GetModuleDict(), "torch");
    if (torch && !(type = PyObject_GetAttrString(torch, "Tensor"))) PyErr_Clear();
  }
  return type && is_a(object, type);
}

bool Loan::add(const Layout& layout, PyObject* source) {
  torte_buffer piece{layout.data, static_cast<uint64_t>(layout.item_bytes), 0, 0, layout.gpu};
  Axis axes[kMaxRank];
  size_t rank = 0;
  bool usable = true;
  for (size_t at = layout.shape.size(); at-- > 0;) {
    const ssize_t count = layout.shape[at];
    const auto length = static_cast<ssize_t>(piece.length);
    const ssize_t stride = layout.strides.empty() ? length : layout.strides[at];
    if (count <= 0) {
      buffers.push_back({layout.data, 0, 0, 0, layout.gpu});
      return true;
    }
    if (count == 1) continue;
    if (rank == 0 && stride == length) {
      usable &= !__builtin_mul_overflow(piece.length, count, &piece.length);
    } else if (rank > 0 && stride == axes[rank - 1].count * axes[rank - 1].stride) {
      axes[rank - 1].count *= count;
    } else {
      usable &= stride >= length && at + 1 < layout.shape.size();
      axes[rank++] = {count, stride};
    }
  }
  if (!usable) {
    return refuse("the rows of the " + type_name(source) +
                  " are not contiguous, apart and in rising order: pass a contiguous copy");
  }
  double spelt_out = 1;
  for (size_t at = 1; at < rank; at++) spelt_out *= axes[at].count;
  if (spelt_out > client::kMaxBuffersPerItem) {
    return refuse("the " + type_name(source) + " is too scattered: pass a contiguous copy");
  }
  add_pieces(buffers, piece, {axes, rank});
  return true;
}

// It keeps to the methods that torch runs without releasing the GIL.
bool Loan::borrow_tensor(PyObject* tensor) {
  TensorReader reader(tensor);
  Layout layout{};
  if (!reader.is_true(reader.attribute(TORTE_NAME("is_cpu")))) {
    if (!reader.is_true(reader.attribute(TORTE_NAME("is_cuda")))) {
      const Ref device = reader.attribute(TORTE_NAME("device"));
      if (!device) return refuse_tensor();
      return refuse("the tensor is on " +
                    std::string(view_of(Ref(PyObject_Str(device.get())).get())) +
                    ": pass a CPU or CUDA tensor, such as t.cpu()");
    }
    layout.gpu = reader.number(TORTE_NAME("get_device")) + 1;
  }
  layout.data = reinterpret_cast<void*>(reader.number(TORTE_NAME("data_ptr")));
  layout.item_bytes = reader.number(TORTE_NAME("element_size"));
  Numbers shape, strides;
  if (reader.is_true(reader.call(TORTE_NAME("is_contiguous")))) {
    shape.values[0] = reader.number(TORTE_NAME("numel"));
    shape.all = {shape.values, 1};
  } else if (!shape.read(reader.attribute(TORTE_NAME("shape")).get()) ||
             !strides.read(reader.call(TORTE_NAME("stride")).get(), layout.item_bytes)) {
    return refuse_tensor();
  }
  const Ref dtype = reader.attribute(TORTE_NAME("dtype"));
  const bool complex = reader.is_true(reader.attribute(TORTE_NAME("is_complex"), dtype.get()));
  owners_.push_back(reader.call(TORTE_NAME("untyped_storage")));
  if (reader.failed) return refuse_tensor();
  layout.shape = shape.all;
  layout.strides = strides.all;
  if (!add(layout, tensor)) return false;

  // The exceptions, asked only where they can be true: of z.conj(), and of z.conj().imag, whose
  // elements are never neighbours.
  if (complex || buffers.back().length == static_cast<uint64_t>(layout.item_bytes)) {
    if (reader.is_true(reader.call(TORTE_NAME("is_conj"))) ||
        reader.is_true(reader.call(TORTE_NAME("is_neg")))) {
      return refuse("the tensor is a lazy conjugate, not contiguous values: pass t.clone()");
    }
    if (reader.failed) return refuse_tensor();
  }
  if (layout.gpu == 0 || layout.gpu == std::exchange(last_torch_gpu_, layout.gpu)) return true;
  const Ref stream(PyObject_CallFunction(package.torch_stream, "I", layout.gpu - 1));
  return stream && come_after(layout.gpu, stream.get());
}

bool Loan::borrow_array(PyObject* array, bool writable) {
  Ref described(PyObject_CallFunction(package.describe_array, "Oi", array, int{writable}));
  unsigned long long address;
  int on_gpu;
  Layout layout{};
  PyObject *given_shape, *given_strides, *stream, *owner;
  Numbers shape, strides;
  if (!described ||
      !PyArg_ParseTuple(described.get(), "KnOOpOO", &address, &layout.item_bytes, &given_shape,
                        &given_strides, &on_gpu, &stream, &owner) ||
      !shape.read(given_shape) || !strides.read(given_strides)) {
    return false;
  }
  owners_.push_back(std::move(described));
  layout.data = reinterpret_cast<void*>(address);
  layout.shape = shape.all;
  layout.strides = strides.all;
  // An empty array has no address, and adds nothing.
  if (on_gpu && address == 0) return true;
  torte_error error;
  if (on_gpu && !(layout.gpu = torte_gpu_of(layout.data, &error))) return fail(error);
  return add(layout, array) && come_after(layout.gpu, stream);
}

}  // namespace torte::python
