// All that the client core asks of the outside: a clock, calls to a Master, and the transfer
// engine. A real client's world is host/client.h; the simulator has another.
//
// No method calls back into the core. Answers come later, as events on `Core`.
#pragma once

#include <optional>
#include <string_view>

#include "client/error.h"
#include "engine/transfer.h"

namespace torte::client {

class World {
 public:
  virtual ~World() = default;

  // Monotonic.
  virtual double now_ms() = 0;

  // Begins a call, such as "Session", under a number that no other has had.
  virtual void dial(uint64_t wire, const std::string& address, const char* method) = 0;
  virtual void send(uint64_t wire, std::string_view message) = 0;
  // Sends what is queued, unless `now`. No event follows.
  virtual void hang_up(uint64_t wire, bool now) = 0;

  // Cancels every transfer and forgets every segment.
  virtual void set_identity(const pb::Lease& lease) = 0;
  virtual void add_segment(const pb::SegmentDescriptor& segment) = 0;
  virtual void remove_segment(uint32_t id) = 0;
  // Gives why it cannot begin. A probe's bytes are not counted as moved.
  virtual std::optional<Error> move(const TransferSpec& transfer, uint32_t probed_segment) = 0;
  // The transfer's result still comes.
  virtual void cancel(uint64_t transfer) = 0;
  virtual pb::TransportReport report() = 0;
};

// Hears of one call to a Master.
class WireListener {
 public:
  virtual void received(std::string_view message) = 0;
  // With no error, the call has ended well.
  virtual void closed(const std::optional<Error>& error) = 0;

 protected:
  ~WireListener() = default;
};

}  // namespace torte::client
