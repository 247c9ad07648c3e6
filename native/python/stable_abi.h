// The part of CPython's stable ABI that the binding uses, as of Python 3.10. It is declared here so
// that a build needs no Python.h, and the interpreter that loads the module supplies it. Py_buffer
// joined that ABI in 3.11, with the layout that it already had.
#pragma once

#include <sys/types.h>

#pragma GCC visibility push(default)
extern "C" {

struct PyObject {
  ssize_t references;
  // A PyTypeObject, which is opaque.
  PyObject* type;
};

struct Py_buffer {
  void* buf;
  PyObject* obj;
  ssize_t len;
  ssize_t itemsize;
  int readonly;
  int ndim;
  char* format;
  ssize_t* shape;
  ssize_t* strides;
  ssize_t* suboffsets;
  void* internal;
};

struct PyMethodDef {
  const char* name;
  // The signature that METH_FASTCALL stands for.
  PyObject* (*function)(PyObject* module, PyObject* const* arguments, ssize_t count);
  int flags;
  const char* doc;
};

struct PyModuleDef {
  PyObject object;
  PyObject* (*init)();
  ssize_t index;
  PyObject* copy;
  const char* name;
  const char* doc;
  ssize_t size;
  PyMethodDef* methods;
  void* slots_and_collector[4];
};

struct PyType_Slot {
  int slot;
  void* function;
};

struct PyType_Spec {
  const char* name;
  int basicsize;
  int itemsize;
  unsigned flags;
  PyType_Slot* slots;
};

enum { PYTHON_ABI_VERSION = 3, METH_FASTCALL = 0x80 };
enum { PyBUF_WRITABLE = 1, PyBUF_STRIDES = 0x18 };
enum { Py_bf_getbuffer = 1, Py_tp_dealloc = 52, Py_tp_new = 65 };
enum { Py_TPFLAGS_DISALLOW_INSTANTIATION = 1 << 7 };

extern PyObject _Py_NoneStruct;
extern PyObject PyByteArray_Type, PyBytes_Type, PyList_Type, PyLong_Type, PyMemoryView_Type,
    PyTuple_Type, PyUnicode_Type;
extern PyObject *PyExc_Exception, *PyExc_TypeError;

void Py_IncRef(PyObject*);
void Py_DecRef(PyObject*);
PyObject* Py_BuildValue(const char*, ...);
int PyArg_ParseTuple(PyObject*, const char*, ...);

PyObject* PyBool_FromLong(long);
int PyBuffer_FillInfo(Py_buffer*, PyObject*, void*, ssize_t, int, int);
void PyBuffer_Release(Py_buffer*);
char* PyByteArray_AsString(PyObject*);
PyObject* PyByteArray_FromStringAndSize(const char*, ssize_t);
void* PyCapsule_GetPointer(PyObject*, const char*);
PyObject* PyCapsule_New(void*, const char*, void (*)(PyObject*));
PyObject* PyDict_GetItemString(PyObject*, const char*);
int PyDict_Next(PyObject*, ssize_t*, PyObject**, PyObject**);
int PyErr_CheckSignals();
void PyErr_Clear();
int PyErr_ExceptionMatches(PyObject*);
void PyErr_Fetch(PyObject**, PyObject**, PyObject**);
PyObject* PyErr_Occurred();
void PyErr_SetObject(PyObject*, PyObject*);
void PyErr_SetString(PyObject*, const char*);
void PyEval_RestoreThread(void*);
void* PyEval_SaveThread();
double PyFloat_AsDouble(PyObject*);
PyObject* PyImport_GetModuleDict();
PyObject* PyImport_ImportModule(const char*);
PyObject* PyList_New(ssize_t);
int PyList_SetItem(PyObject*, ssize_t, PyObject*);
long long PyLong_AsLongLong(PyObject*);
PyObject* PyLong_FromLongLong(long long);
int PyModule_AddIntConstant(PyObject*, const char*, long);
PyObject* PyModule_Create2(PyModuleDef*, int);
PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
PyObject* PyObject_CallMethodObjArgs(PyObject*, PyObject*, ...);
int PyObject_CheckBuffer(PyObject*);
void PyObject_Free(void*);
PyObject* PyObject_GetAttr(PyObject*, PyObject*);
PyObject* PyObject_GetAttrString(PyObject*, const char*);
int PyObject_GetBuffer(PyObject*, Py_buffer*, int);
PyObject* PyObject_GetIter(PyObject*);
int PyObject_IsTrue(PyObject*);
PyObject* PyObject_Repr(PyObject*);
PyObject* PyObject_Str(PyObject*);
PyObject* PySequence_Tuple(PyObject*);
PyObject* PyTuple_GetItem(PyObject*, ssize_t);
PyObject* PyTuple_Pack(ssize_t, ...);
ssize_t PyTuple_Size(PyObject*);
PyObject* PyType_FromSpec(PyType_Spec*);
PyObject* PyType_GenericAlloc(PyObject*, ssize_t);
void* PyType_GetSlot(PyObject*, int);
int PyType_IsSubtype(PyObject*, PyObject*);
const char* PyUnicode_AsUTF8AndSize(PyObject*, ssize_t*);
PyObject* PyUnicode_DecodeUTF8(const char*, ssize_t, const char*);
PyObject* PyUnicode_InternFromString(const char*);

}  // extern "C"
#pragma GCC visibility pop
