// The part of a Call that turns its items into Python's results.
#include "python/call.h"

namespace torte::python {
namespace {

PyObject* error_of(const torte_item& item) {
  const bool has_version = item.version != 0 || item.code == TORTE_VERSION_NOT_READY;
  const long long number = item.version != 0 ? static_cast<long long>(item.version) : -1;
  const Ref version(has_version ? PyLong_FromLongLong(number) : none());
  return version ? new_error(torte_code_name(item.code), item.message, version.get()) : nullptr;
}

// As `Read(...)`, without that named tuple's constructor, which is written in Python.
PyObject* read_of(const torte_item& item) {
  using New = PyObject* (*)(PyObject*, PyObject*, PyObject*);
  static const auto new_tuple = reinterpret_cast<New>(PyType_GetSlot(&PyTuple_Type, Py_tp_new));
  const Ref arguments(Py_BuildValue("((KKK))", item.version, item.size, item.bytes));
  return arguments ? new_tuple(package.read, arguments.get(), nullptr) : nullptr;
}

template <typename Make>
PyObject* list_of(size_t count, Make make) {
  Ref list(PyList_New(count));
  for (size_t at = 0; list && at < count; at++) {
    PyObject* each = make(at);
    if (!each) return nullptr;
    PyList_SetItem(list.get(), at, each);
  }
  return list.release();
}

}  // namespace

PyObject* Call::result_of(size_t index) const {
  const torte_item& item = items_[index];
  const auto* data = static_cast<const char*>(item.data);
  if (item.code != TORTE_OK) return error_of(item);
  switch (request_.operation) {
    case TORTE_GET:
    case TORTE_STREAM_OPEN:
    case TORTE_STREAM_READ:
      return item.version != 0 ? read_of(item) : none();
    case TORTE_FETCH: {
      if (item.version == 0) return none();
      PyObject* own = values_.empty() ? nullptr : values_[index].get();
      if (own && PyByteArray_AsString(own) == data) return Ref::to(own).release();
      return PyByteArray_FromStringAndSize(data, item.bytes);
    }
    case TORTE_DELETE:
      return PyBool_FromLong(item.version != 0);
    case TORTE_EXISTS:
      return PyBool_FromLong(item.flags & TORTE_FOUND);
    case TORTE_STAT:
    case TORTE_LIST:
    case TORTE_STATUS:
      return data ? new_text({data, item.bytes}) : none();
    default:
      return PyLong_FromLongLong(item.version);
  }
}

PyObject* Call::results(bool return_errors) const {
  for (const torte_item& item : items_) {
    if (return_errors || item.code == TORTE_OK) continue;
    if (const Ref error{error_of(item)}) PyErr_SetObject(package.error, error.get());
    return nullptr;
  }
  return list_of(items_.size(), [&](size_t at) { return result_of(at); });
}

PyObject* Call::progress() const {
  std::vector<torte_item> now(items_.size());
  torte_query(call_, now.data());
  return list_of(now.size(), [&](size_t at) {
    const torte_item& item = now[at];
    return Py_BuildValue("NIKKKII", item.code == TORTE_OK ? none() : error_of(item), item.flags,
                         item.version, item.size, item.bytes, item.dram_replicated,
                         item.nvmeof_replicated);
  });
}

}  // namespace torte::python
