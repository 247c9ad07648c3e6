#include "python/objects.h"

namespace torte::python {

bool import_package() {
  const auto take = [](PyObject*& into, const char* module_name, const char* name) {
    const Ref module(PyImport_ImportModule(module_name));
    return module && (into = PyObject_GetAttrString(module.get(), name));
  };
  return take(package.error, "torte.errors", "TorteError") &&
         take(package.read, "torte.values", "Read") &&
         take(package.pointer, "torte.buffers", "Pointer") &&
         take(package.strided, "torte.buffers", "Strided") &&
         take(package.device_buffer, "torte.buffers", "DeviceBuffer") &&
         take(package.describe_array, "torte._arrays", "describe_array") &&
         take(package.torch_stream, "torte._arrays", "torch_stream");
}

bool read_count(PyObject* object, uint64_t& count) {
  const long long value = object ? PyLong_AsLongLong(object) : -1;
  if (value < 0) PyErr_Clear();
  count = value;
  return value >= 0;
}

std::string_view view_of(PyObject* text) {
  ssize_t size = 0;
  const char* data = text ? PyUnicode_AsUTF8AndSize(text, &size) : nullptr;
  if (data) return {data, static_cast<size_t>(size)};
  PyErr_Clear();
  return {};
}

PyObject* new_text(std::string_view text) {
  return PyUnicode_DecodeUTF8(text.data(), text.size(), "replace");
}

std::string type_name(PyObject* object) {
  return std::string(view_of(Ref(PyObject_GetAttrString(object->type, "__name__")).get()));
}

std::string repr_of(PyObject* object) {
  return std::string(view_of(Ref(PyObject_Repr(object)).get()));
}

PyObject* new_error(const char* code, std::string_view message, PyObject* version) {
  return PyObject_CallFunction(package.error, "sNO", code, new_text(message), version);
}

bool fail(const char* code, std::string_view message) {
  if (const Ref error{new_error(code, message, kNone)}) PyErr_SetObject(package.error, error.get());
  return false;
}

std::string take_exception() {
  PyObject *type, *value, *traceback;
  PyErr_Fetch(&type, &value, &traceback);
  const Ref owned[] = {Ref(type), Ref(value), Ref(traceback)};
  return value ? std::string(view_of(Ref(PyObject_Str(value)).get())) : "";
}

}  // namespace torte::python
