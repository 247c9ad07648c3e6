// An RDMA queue pair: one end of a reliable connection. Once it is destroyed, the NIC touches no
// memory on its behalf. One thread owns it.
#pragma once

#include "rdma/frames.h"

namespace torte::rdma {

class QueuePair {
 public:
  // Only a responder lets its peer read and write. Throws SystemError.
  enum class Role { initiator, responder };
  QueuePair(const Nic& nic, ibv_cq* completions, Role role);

  const Endpoint& endpoint() const { return endpoint_; }
  // Throws SystemError.
  void connect(const Endpoint& peer);

  ibv_qp* get() const { return pair_.get(); }
  uint32_t depth() const { return depth_; }
  uint32_t max_vectors(bool write) const { return write ? write_vectors_ : read_vectors_; }
  // The lesser of both ends', once connected.
  uint32_t max_message_bytes() const { return max_message_bytes_; }

 private:
  void modify(ibv_qp_attr& attributes, int mask);

  const Nic nic_;
  const PortState port_;
  Owned<ibv_qp> pair_;
  Endpoint endpoint_{};
  uint32_t depth_ = 0;
  uint32_t write_vectors_ = 0;
  uint32_t read_vectors_ = 0;
  uint32_t max_message_bytes_ = 0;
};

}  // namespace torte::rdma
