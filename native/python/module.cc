// The extension module torte._native. packages/python/src/torte/_native.pyi describes its
// functions.
#include <pthread.h>

#include <memory>

#include "python/call.h"
#include "python/region.h"

namespace torte::python {
namespace {

using Arguments = PyObject* const*;

struct Client {
  static constexpr const char* kName = "torte.Client";
  ~Client() {
    if (depth == fork_depth) without_gil([this] { torte_client_free(handle); });
  }

  torte_client* const handle;
  const unsigned depth = fork_depth;
};

struct Queue {
  static constexpr const char* kName = "torte.Queue";
  ~Queue() {
    if (depth == fork_depth) torte_queue_free(handle);
  }

  torte_queue* const handle;
  const unsigned depth = fork_depth;
};

PyObject* take_text(char* text) {
  PyObject* result = text ? new_text(text) : none();
  torte_free_text(text);
  return result;
}

PyObject* open_client(Arguments given) {
  torte_client_options options{};
  torte_options& engine = options.engine;
  torte_tls tls{};
  int has_tls;
  if (!PyArg_ParseTuple(given[0], "zzzppzzzzzzdzIzzI", &options.master, &options.token,
                        &options.token_file, &has_tls, &options.no_tls, &tls.ca, &tls.cert,
                        &tls.key, &tls.server_name, &options.host, &options.zone,
                        &options.timeout_ms, &engine.transports, &engine.stall_ms,
                        &engine.congestion, &engine.rdma_devices, &engine.rdma_queue_pairs)) {
    return nullptr;
  }
  if (has_tls) options.tls = &tls;
  torte_error error;
  torte_client* client;
  without_gil([&] { client = torte_client_open(&options, &error); });
  return client || fail(error) ? wrap(new Client{client}) : nullptr;
}

PyObject* connected(Client& client, Arguments) {
  return PyBool_FromLong(torte_client_connected(client.handle));
}

PyObject* report(Client& client, Arguments) {
  return take_text(torte_client_report(client.handle));
}

PyObject* warning(Client& client, Arguments) {
  return take_text(torte_client_warning(client.handle));
}

PyObject* shut_down(Client& client, Arguments) {
  torte_client_shut_down(client.handle);
  return none();
}

PyObject* close_client(Client& client, Arguments) {
  without_gil([&] { torte_client_close(client.handle); });
  return none();
}

PyObject* run(Client& client, Arguments given) {
  const int return_errors = PyObject_IsTrue(given[4]);
  Call call;
  const bool ended = return_errors >= 0 &&
                     call.prepare(client.handle, given[0], given[1], given[2], given[3]) &&
                     call.wait();
  return ended ? call.results(return_errors) : nullptr;
}

PyObject* prepare(Client& client, Arguments given) {
  auto call = std::make_unique<Call>();
  if (!call->prepare(client.handle, given[0], given[1], given[2], given[3])) return nullptr;
  return wrap(call.release());
}

PyObject* start(Call& call, Arguments given) {
  const Queue* queue = given[0] == kNone ? nullptr : unwrap<Queue>(given[0]);
  if (!queue && given[0] != kNone) return nullptr;
  call.start(queue ? queue->handle : nullptr, PyLong_AsLongLong(given[1]));
  return none();
}

PyObject* watch(Call& call, Arguments given) {
  const Queue* queue = unwrap<Queue>(given[0]);
  if (!queue) return nullptr;
  call.watch(queue->handle, PyLong_AsLongLong(given[1]));
  return none();
}

PyObject* wait(Call& call, Arguments) { return call.wait() ? none() : nullptr; }

PyObject* poll(Call& call, Arguments) {
  bool ended;
  return call.poll(ended) ? PyBool_FromLong(ended) : nullptr;
}

PyObject* cancel(Call& call, Arguments) {
  call.cancel();
  return none();
}

PyObject* finish(Call& call, Arguments) {
  call.finish();
  return none();
}

PyObject* results(Call& call, Arguments given) {
  const int return_errors = PyObject_IsTrue(given[0]);
  return return_errors >= 0 ? call.results(return_errors) : nullptr;
}

PyObject* progress(Call& call, Arguments) { return call.progress(); }

PyObject* open_queue(Arguments) {
  torte_error error;
  torte_queue* queue = torte_queue_open(&error);
  return queue || fail(error) ? wrap(new Queue{queue}) : nullptr;
}

PyObject* queue_fd(Queue& queue, Arguments) {
  return PyLong_FromLongLong(torte_queue_fd(queue.handle));
}

PyObject* take_tags(Queue& queue, Arguments) {
  uint64_t tags[1024];
  const uint32_t count = torte_queue_take(queue.handle, tags, std::size(tags));
  Ref list(PyList_New(count));
  for (uint32_t at = 0; list && at < count; at++) {
    PyObject* tag = PyLong_FromLongLong(tags[at]);
    if (!tag) return nullptr;
    PyList_SetItem(list.get(), at, tag);
  }
  return list.release();
}

PyObject* check_buffers(Arguments given) {
  return Loan().borrow(given[0], PyObject_IsTrue(given[1]) == 1) ? none() : nullptr;
}

PyObject* allocate(Arguments given) { return allocate_region(PyLong_AsLongLong(given[0])); }

PyObject* register_memory(Arguments given) { return register_region(given[0]); }

PyObject* withdraw(Arguments given) {
  withdraw_region(given[0]);
  return none();
}

// Makes a method of a function whose first argument is a capsule.
template <typename Self, PyObject* (*Body)(Self&, Arguments)>
PyObject* on(Arguments given) {
  Self* self = unwrap<Self>(given[0]);
  return self ? Body(*self, given + 1) : nullptr;
}

template <PyObject* (*Body)(Arguments), ssize_t Count>
constexpr PyMethodDef function(const char* name) {
  const auto checked = [](PyObject*, Arguments given, ssize_t count) -> PyObject* {
    if (count == Count) return Body(given);
    PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
    return nullptr;
  };
  return {name, checked, METH_FASTCALL, nullptr};
}

PyMethodDef functions[] = {
    function<open_client, 1>("open_client"),
    function<on<Client, connected>, 1>("connected"),
    function<on<Client, report>, 1>("report"),
    function<on<Client, warning>, 1>("warning"),
    function<on<Client, shut_down>, 1>("shut_down"),
    function<on<Client, close_client>, 1>("close"),
    function<on<Client, run>, 6>("run"),
    function<on<Client, prepare>, 5>("prepare"),
    function<on<Call, start>, 3>("start"),
    function<on<Call, watch>, 3>("watch"),
    function<on<Call, wait>, 1>("wait"),
    function<on<Call, poll>, 1>("poll"),
    function<on<Call, cancel>, 1>("cancel"),
    function<on<Call, finish>, 1>("finish"),
    function<on<Call, results>, 2>("results"),
    function<on<Call, progress>, 1>("progress"),
    function<open_queue, 0>("open_queue"),
    function<on<Queue, queue_fd>, 1>("queue_fd"),
    function<on<Queue, take_tags>, 1>("take_tags"),
    function<check_buffers, 2>("check_buffers"),
    function<allocate, 1>("allocate"),
    function<register_memory, 1>("register"),
    function<withdraw, 1>("withdraw"),
    {},
};

constexpr std::pair<const char*, long> kConstants[] = {
#define TORTE_CONSTANT(name) \
  { #name, TORTE_##name }
    TORTE_CONSTANT(PUT),          TORTE_CONSTANT(GET),           TORTE_CONSTANT(FETCH),
    TORTE_CONSTANT(DELETE),       TORTE_CONSTANT(EXISTS),        TORTE_CONSTANT(STAT),
    TORTE_CONSTANT(REPLICATE),    TORTE_CONSTANT(SYNC),          TORTE_CONSTANT(LIST),
    TORTE_CONSTANT(STATUS),       TORTE_CONSTANT(TRANSFER),      TORTE_CONSTANT(AWAIT_FLUSH),
    TORTE_CONSTANT(JOIN),         TORTE_CONSTANT(STREAM_OPEN),   TORTE_CONSTANT(STREAM_READ),
    TORTE_CONSTANT(STREAM_WRITE), TORTE_CONSTANT(STREAM_COMMIT), TORTE_CONSTANT(STREAM_CLOSE),
    TORTE_CONSTANT(FLUSH_NONE),   TORTE_CONSTANT(FLUSH_LAZY),    TORTE_CONSTANT(FLUSH_EAGER),
    TORTE_CONSTANT(STARTED),      TORTE_CONSTANT(ENDED),         TORTE_CONSTANT(SHOULD_CACHE),
    TORTE_CONSTANT(FLUSHED),      TORTE_CONSTANT(LAZY),          TORTE_CONSTANT(REFUSED),
#undef TORTE_CONSTANT
};

}  // namespace

extern "C" [[gnu::visibility("default")]] PyObject* PyInit__native() {
  static PyModuleDef definition{
      .object = {1, nullptr}, .name = "torte._native", .size = -1, .methods = functions};
  if (!import_package() || !define_region_type()) return nullptr;
  pthread_atfork(nullptr, nullptr, [] { fork_depth++; });
  Ref module(PyModule_Create2(&definition, PYTHON_ABI_VERSION));
  for (const auto& [name, value] : kConstants) {
    if (!module || PyModule_AddIntConstant(module.get(), name, value) != 0) return nullptr;
  }
  return module.release();
}

}  // namespace torte::python
