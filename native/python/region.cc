#include "python/region.h"

#include <map>
#include <memory>

#include "python/loan.h"

namespace torte::python {
namespace {

struct Region {
  PyObject object;
  torte_memory* memory;
  std::byte* data;
  size_t size;
  // Null for memory that was allocated.
  Loan* loan;
};

PyObject* region_type;

// Those that a Pointer may name, by address. Never destroyed, since Python may outlast it.
auto& listed = *new std::multimap<std::byte*, Region*>;

Region* as_region(PyObject* object) { return reinterpret_cast<Region*>(object); }

void free_region(PyObject* object) {
  const Region* region = as_region(object);
  withdraw_region(object);
  without_gil([&] { torte_release(region->memory); });
  delete region->loan;
  PyObject_Free(object);
  Py_DecRef(region_type);
}

int export_region(PyObject* object, Py_buffer* view, int flags) {
  return PyBuffer_FillInfo(view, object, as_region(object)->data, as_region(object)->size, 0,
                           flags);
}

PyObject* new_region(torte_memory* memory, size_t size, std::unique_ptr<Loan> loan) {
  PyObject* object = PyType_GenericAlloc(region_type, 0);
  if (!object) {
    torte_release(memory);
    return nullptr;
  }
  Region* region = as_region(object);
  region->memory = memory;
  region->data = static_cast<std::byte*>(torte_address_of(memory));
  region->size = size;
  region->loan = loan.release();
  listed.emplace(region->data, region);
  return object;
}

}  // namespace

bool define_region_type() {
  static PyType_Slot slots[] = {{Py_tp_dealloc, reinterpret_cast<void*>(free_region)},
                                {Py_bf_getbuffer, reinterpret_cast<void*>(export_region)},
                                {}};
  static PyType_Spec spec{"torte._native.Region", sizeof(Region), 0,
                          Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
  return (region_type = PyType_FromSpec(&spec));
}

PyObject* allocate_region(uint64_t size_bytes) {
  torte_error error;
  torte_memory* memory;
  without_gil([&] { memory = torte_allocate(size_bytes, &error); });
  return memory || fail(error) ? new_region(memory, size_bytes, nullptr) : nullptr;
}

PyObject* register_region(PyObject* given) {
  auto loan = std::make_unique<Loan>();
  std::span<std::byte> range;
  if (is_a(given, package.pointer)) {
    if (!read_pointer(given, range)) return nullptr;
  } else {
    torte_buffer whole;
    if (!loan->borrow_whole(given, true, whole)) return nullptr;
    if (whole.gpu != 0) return refuse("GPU memory needs no registering: pass it as it is"), nullptr;
    range = {static_cast<std::byte*>(whole.data), whole.length};
  }
  torte_error error;
  torte_memory* memory;
  without_gil([&] { memory = torte_register(range.data(), range.size(), &error); });
  if (!memory) return fail(error), nullptr;
  return Py_BuildValue("Nnn", new_region(memory, range.size(), std::move(loan)),
                       reinterpret_cast<ssize_t>(range.data()), std::ssize(range));
}

void withdraw_region(PyObject* object) {
  if (object->type != region_type) return;
  for (auto [entry, end] = listed.equal_range(as_region(object)->data); entry != end; ++entry) {
    if (entry->second == as_region(object)) return void(listed.erase(entry));
  }
}

PyObject* region_around(std::span<std::byte> range, std::span<std::byte>& bytes) {
  // Regions may nest, so the nearest is only the likeliest.
  for (auto entry = listed.upper_bound(range.data()); entry != listed.begin();) {
    Region* region = (--entry)->second;
    if (!contains({region->data, region->size}, range)) continue;
    bytes = {region->data, region->size};
    return &region->object;
  }
  return nullptr;
}

bool read_pointer(PyObject* pointer, std::span<std::byte>& range) {
  uint64_t address, length;
  if (!read_count(PyTuple_GetItem(pointer, 0), address) ||
      !read_count(PyTuple_GetItem(pointer, 1), length)) {
    return refuse("a Pointer's address and length must be whole numbers, not " + repr_of(pointer));
  }
  range = {reinterpret_cast<std::byte*>(address), length};
  return true;
}

}  // namespace torte::python
