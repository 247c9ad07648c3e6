#include "python/call.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace torte::python {
namespace {

// A signal ends a wait only if it comes while the thread sleeps in the kernel, and Python tells of
// the others only to a thread that has the GIL. So the main thread, which alone runs handlers, asks
// this often. The call does not wait for that: the client's own thread carries it on meanwhile.
constexpr double kSignalCheckMs = 250;
// To start so few takes less time than to get the GIL back.
constexpr size_t kMaxItemsStartedWithGil = 64;

bool is_main_thread() {
  thread_local unsigned known_at_depth = ~0u;
  thread_local bool is_main;
  if (std::exchange(known_at_depth, fork_depth) != fork_depth) {
    is_main = syscall(SYS_gettid) == getpid();
  }
  return is_main;
}

// Most of the time to fill a large, new value goes on faulting its pages in.
void prefer_huge_pages(void* memory, size_t size_bytes) {
  constexpr uintptr_t kHugePageBytes = 2 << 20;
  const auto address = reinterpret_cast<uintptr_t>(memory);
  const uintptr_t begin = (address + kHugePageBytes - 1) & -kHugePageBytes;
  const uintptr_t end = (address + size_bytes) & -kHugePageBytes;
  if (begin < end) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
}

// A tuple, which nobody can change while the call runs.
Ref snapshot_of(PyObject* iterable, const char* rule) {
  if (iterable->type == &PyTuple_Type) return Ref::to(iterable);
  if (iterable->type == &PyList_Type) return Ref(PySequence_Tuple(iterable));
  if (const Ref iterator{PyObject_GetIter(iterable)}) return Ref(PySequence_Tuple(iterator.get()));
  if (!PyErr_ExceptionMatches(PyExc_TypeError)) return {};
  PyErr_Clear();
  refuse(rule + type_name(iterable));
  return {};
}

bool read_key(PyObject* key, torte_item& item) {
  if (!is_a(key, &PyUnicode_Type)) return refuse("a key must be a str, not " + type_name(key));
  const std::string_view text = view_of(key);
  if (!text.data()) return refuse("a key must be well-formed Unicode: this has a lone surrogate");
  item.key = text.data();
  item.key_bytes = std::min<size_t>(text.size(), UINT32_MAX);
  return true;
}

bool read_target(PyObject* target, torte_item& item) {
  return PyArg_ParseTuple(target, "IpK", &item.target.segment_id, &item.target.write,
                          &item.target.offset);
}

}  // namespace

Call::~Call() {
  if (depth != fork_depth) return;
  finish();
  torte_call_free(call_);
}

bool Call::prepare(torte_client* client, PyObject* operation, PyObject* keys, PyObject* buffers,
                   PyObject* fields) {
  request_.operation = static_cast<torte_operation>(PyLong_AsLongLong(operation));
  request_.flags = TORTE_CALLER_ALLOCATES;
  if (!read_fields(fields) || !read_keys(keys) || !read_buffers(buffers)) return false;
  torte_error error;
  for (const auto [gpu, stream] : loan_.producers) {
    if (torte_after_stream(gpu, reinterpret_cast<void*>(stream), &error) != 0) return fail(error);
  }
  call_ = torte_prepare(client, &request_, items_.data(), items_.size(), &error);
  return call_ || fail(error);
}

bool Call::read_fields(PyObject* fields) {
  PyObject *key, *value;
  for (ssize_t at = 0; PyDict_Next(fields, &at, &key, &value);) {
    const std::string_view name = view_of(key);
    const auto number = [&](const char* own_name, auto& field, uint32_t flag = 0) {
      if (name != own_name) return false;
      field = static_cast<std::remove_reference_t<decltype(field)>>(PyLong_AsLongLong(value));
      request_.flags |= flag;
      return true;
    };
    if (name == "timeout_ms") {
      request_.timeout_ms = PyFloat_AsDouble(value);
    } else if (name == "cursor") {
      request_.cursor = PyUnicode_AsUTF8AndSize(value, nullptr);
    } else if (name == "evictable") {
      if (!PyObject_IsTrue(value)) request_.flags |= TORTE_UNEVICTABLE;
    } else if (name == "allow_stale") {
      if (PyObject_IsTrue(value)) request_.flags |= TORTE_ALLOW_STALE;
    } else if (!(number("if_version", request_.if_version, TORTE_HAS_IF_VERSION) ||
                 number("dram_replicas", request_.dram_replicas, TORTE_HAS_DRAM_REPLICAS) ||
                 number("nvmeof_replicas", request_.nvmeof_replicas, TORTE_HAS_NVMEOF_REPLICAS) ||
                 number("flush", request_.flush, TORTE_HAS_FLUSH) ||
                 number("length", request_.length, TORTE_HAS_LENGTH) ||
                 number("ttl_ms", request_.ttl_ms) || number("offset", request_.offset) ||
                 number("min_version", request_.min_version) || number("stream", request_.stream) ||
                 number("version", awaited_version_))) {
      return refuse("a request has no field " + repr_of(key));
    }
    if (PyErr_Occurred()) return false;
  }
  return true;
}

bool Call::read_keys(PyObject* keys) {
  const char* rule = "keys must be a list of str, not ";
  const torte_operation operation = request_.operation;
  if (keys == kNone && (operation == TORTE_SYNC || operation == TORTE_STATUS ||
                        operation == TORTE_JOIN || operation == TORTE_STREAM_CLOSE)) {
    items_.resize(1);
    return true;
  }
  if (is_a(keys, &PyUnicode_Type) || is_a(keys, &PyBytes_Type))
    return refuse(rule + type_name(keys));
  if (!(keys_ = snapshot_of(keys, rule))) return false;
  items_.resize(PyTuple_Size(keys_.get()));
  const auto read = operation == TORTE_TRANSFER ? read_target : read_key;
  for (size_t at = 0; at < items_.size(); at++) {
    if (!read(PyTuple_GetItem(keys_.get(), at), items_[at])) return false;
    items_[at].version = awaited_version_;
  }
  return true;
}

bool Call::read_buffers(PyObject* buffers) {
  const torte_operation operation = request_.operation;
  const bool fills = operation == TORTE_GET || operation == TORTE_STREAM_READ;
  const bool transfers = operation == TORTE_TRANSFER;
  if (!fills && !transfers && operation != TORTE_PUT && operation != TORTE_STREAM_WRITE)
    return true;
  const Ref all = snapshot_of(buffers, "a batch takes a list of buffers, not ");
  if (!all) return false;
  if (const size_t count = PyTuple_Size(all.get()); count != items_.size()) {
    return refuse(std::to_string(items_.size()) + " keys take as many buffers, not " +
                  std::to_string(count));
  }
  loan_.buffers.reserve(items_.size());
  for (size_t at = 0; at < items_.size(); at++) {
    const size_t before = loan_.buffers.size();
    const bool writable = fills || (transfers && !items_[at].target.write);
    if (!loan_.borrow(PyTuple_GetItem(all.get(), at), writable)) return false;
    items_[at].buffer_count = std::min<size_t>(loan_.buffers.size() - before, UINT32_MAX);
  }
  const torte_buffer* next = loan_.buffers.data();
  for (torte_item& item : items_) item.buffers = std::exchange(next, next + item.buffer_count);
  return true;
}

void Call::start(torte_queue* queue, uint64_t tag) {
  started_ = true;
  const auto begin = [&] { torte_start(call_, queue, tag); };
  items_.size() <= kMaxItemsStartedWithGil ? begin() : without_gil(begin);
}

bool Call::wait() {
  started_ = true;
  const double limit_ms = is_main_thread() ? kSignalCheckMs : -1;
  for (std::vector<void*> memory;;) {
    torte_progress progress;
    without_gil([&] {
      if (!memory.empty()) torte_give_memory(call_, memory.data());
      progress = torte_wait_call(call_, limit_ms);
    });
    if (progress == TORTE_DONE) return true;
    if (PyErr_CheckSignals() != 0) return false;
    if (depth != fork_depth) return refuse_inherited();
    progress = torte_wait_call(call_, 0);
    if (progress == TORTE_DONE) return true;
    memory.clear();
    if (progress == TORTE_NEEDS_MEMORY && !find_memory(memory)) return false;
  }
}

bool Call::poll(bool& ended) {
  started_ = true;
  const torte_progress progress = torte_wait_call(call_, 0);
  ended = progress == TORTE_DONE;
  if (progress != TORTE_NEEDS_MEMORY) return true;
  std::vector<void*> memory;
  if (!find_memory(memory)) return false;
  torte_give_memory(call_, memory.data());
  return true;
}

bool Call::find_memory(std::vector<void*>& memory) {
  std::vector<torte_item> now(items_.size());
  torte_query(call_, now.data());
  values_.resize(now.size());
  memory.resize(now.size());
  for (size_t at = 0; at < now.size(); at++) {
    if (!(now[at].flags & TORTE_WANTS_MEMORY)) continue;
    // Unlike bytearray(n), this touches no page.
    values_[at] = Ref(PyByteArray_FromStringAndSize(nullptr, now[at].bytes));
    if (!values_[at]) {
      PyErr_Clear();
      return refuse(std::to_string(now[at].bytes) + " bytes of " +
                    repr_of(PyTuple_GetItem(keys_.get(), at)) +
                    " do not fit in memory: read a range");
    }
    memory[at] = PyByteArray_AsString(values_[at].get());
    prefer_huge_pages(memory[at], now[at].bytes);
  }
  return true;
}

void Call::finish() {
  if (started_ && !has_ended()) {
    without_gil([&] {
      cancel();
      while (torte_wait_call(call_, -1) != TORTE_DONE) continue;
    });
  }
  loan_.end();
}

}  // namespace torte::python
