#include "gpu/producers.h"

#include <map>
#include <mutex>

#include "engine/fork.h"
#include "gpu/cuda_resources.h"

namespace torte::cuda {
namespace {

struct Gate {
  explicit Gate(int device) : context(device) {
    check(context.run(api().create_stream, &stream, kNonBlockingStream), "create a CUDA stream");
    check(context.run(api().create_event, &event, kUntimedEvent), "create a CUDA event");
  }

  // A wait is for the event as it was last recorded, so one event serves them all.
  void chain(Stream earlier, Stream later) const {
    check(context.run(api().record_event, event, earlier), "mark the work on a CUDA stream");
    check(context.run(api().wait_for_event, later, event, 0u), "order two CUDA streams");
  }

  const PrimaryContext context;
  Stream stream;
  Event event;
  uint64_t producers = 0;
};

struct Gates {
  std::mutex mutex;
  std::map<int, Gate> by_device;
};

Gates& gates() {
  return per_process<Gates>([] { return Gates(); });
}

}  // namespace

void add_producer(int device, Stream producer) {
  check_device_memory(device, {});
  std::lock_guard lock(gates().mutex);
  Gate& gate = gates().by_device.try_emplace(device, device).first->second;
  gate.chain(producer, gate.stream);
  gate.producers++;
}

void follow_producers(int device, Stream stream, uint64_t& followed) {
  std::lock_guard lock(gates().mutex);
  const auto found = gates().by_device.find(device);
  if (found == gates().by_device.end() || found->second.producers == followed) return;
  found->second.chain(found->second.stream, stream);
  followed = found->second.producers;
}

}  // namespace torte::cuda
