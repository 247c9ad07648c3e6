// One call of the C API, with the Python objects that its items point into.
#pragma once

#include "python/loan.h"

namespace torte::python {

class Call {
 public:
  static constexpr const char* kName = "torte.Call";

  Call() = default;
  ~Call();

  // `keys` is an iterable, or None for one item with no key; for TORTE_TRANSFER it has a
  // (segment_id, write, offset) for each item. `buffers` is an iterable as long, or None. `fields`
  // is a dict of torte_request's fields, already checked.
  bool prepare(torte_client* client, PyObject* operation, PyObject* keys, PyObject* buffers,
               PyObject* fields);

  void start(torte_queue* queue, uint64_t tag);
  void watch(torte_queue* queue, uint64_t tag) { torte_watch(call_, queue, tag); }
  // Starts it if need be, and waits for its end. If a signal's handler raises, the call goes on.
  bool wait();
  // Gives the memory that the call wants, and does not wait.
  bool poll(bool& ended);
  void cancel() { torte_cancel_call(call_); }
  // Cancels it if it is running, waits for its end, and gives the buffers back.
  void finish();

  // These are in results.cc.
  //
  // A list with the result of each item of a call that has ended. Unless `return_errors`, it raises
  // the first error.
  PyObject* results(bool return_errors) const;
  // A list with a tuple of each item's fields as they stand.
  PyObject* progress() const;

  const unsigned depth = fork_depth;

 private:
  bool read_fields(PyObject* fields);
  bool read_keys(PyObject* keys);
  bool read_buffers(PyObject* buffers);
  // Makes a bytearray for each item that wants memory, and lists them as torte_give_memory takes
  // them.
  bool find_memory(std::vector<void*>& memory);
  bool has_ended() const { return torte_wait_call(call_, 0) == TORTE_DONE; }
  PyObject* result_of(size_t index) const;

  torte_request request_{};
  uint64_t awaited_version_ = 0;
  Ref keys_;
  Loan loan_;
  std::vector<torte_item> items_;
  // For TORTE_FETCH, once an item has wanted memory: each item's bytearray, or null.
  std::vector<Ref> values_;
  torte_call* call_ = nullptr;
  bool started_ = false;
};

}  // namespace torte::python
