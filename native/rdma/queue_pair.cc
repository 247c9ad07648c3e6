#include "rdma/queue_pair.h"

#include <sys/random.h>

#include <algorithm>

namespace torte::rdma {
namespace {

constexpr int kSendQueueDepth = 256;
constexpr int kVectorsPerWorkRequest = 4;
constexpr int kReadDepth = 16;
// Each try waits 4.096 µs × 2^16, so a dead path shows in about 2 s. Soft-RoCE takes 7 retries to
// mean for ever.
constexpr uint8_t kAckTimeout = 16;
constexpr uint8_t kRetries = 6;
constexpr uint32_t kPacketNumberMask = 0xffffff;
// A shorter limit would cut a request into more work requests than a queue holds.
constexpr uint32_t kLeastMessageBytes = 64 << 10;

}  // namespace

QueuePair::QueuePair(const Nic& nic, ibv_cq* completions, Role role)
    : nic_(nic), port_(nic.query()) {
  if (!port_.usable()) throw SystemError(ENETDOWN, nic.name() + " is down or has no address");
  const ibv_device_attr& limits = nic.device->limits;
  const bool sends = role == Role::initiator;
  depth_ = sends ? std::min({kSendQueueDepth, limits.max_qp_wr, completions->cqe}) : 1;
  write_vectors_ = sends ? std::min(kVectorsPerWorkRequest, limits.max_sge) : 1;
  read_vectors_ = std::clamp<int>(limits.max_sge_rd, 1, write_vectors_);

  ibv_qp_init_attr wanted{};
  wanted.send_cq = wanted.recv_cq = completions;
  wanted.cap = {depth_, 1, write_vectors_, 1, 0};
  wanted.qp_type = IBV_QPT_RC;
  pair_.reset(verbs().create_qp(nic.device->domain.get(), &wanted));
  if (!pair_) {
    const int error = errno;
    throw SystemError(error, "cannot make a queue pair on " + nic.name(),
                      "check the memlock limit, or use fewer queue pairs");
  }

  ibv_qp_attr attributes{};
  attributes.qp_state = IBV_QPS_INIT;
  attributes.port_num = nic.port;
  attributes.qp_access_flags =
      sends ? 0 : IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE;
  modify(attributes, IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_ACCESS_FLAGS);

  std::ranges::copy(port_.gid.raw, endpoint_.gid.begin());
  endpoint_.number = pair_->qp_num;
  // Numbers of queue pairs are reused, and a late packet of the last owner must not fit.
  // Not std::random_device, which would tie the Python wheel to glibc 2.36.
  uint32_t random = 0;
  if (getrandom(&random, sizeof random, 0) < 0) throw SystemError(errno, "cannot get random bytes");
  endpoint_.first_packet = random & kPacketNumberMask;
  endpoint_.max_message_bytes = port_.attributes.max_msg_sz;
  endpoint_.lid = port_.attributes.lid;
  endpoint_.mtu = port_.attributes.active_mtu;
  endpoint_.read_depth = std::min(kReadDepth, limits.max_qp_rd_atom);
}

void QueuePair::connect(const Endpoint& peer) {
  if (peer.mtu < IBV_MTU_256 || peer.mtu > IBV_MTU_4096 ||
      peer.max_message_bytes < kLeastMessageBytes) {
    throw SystemError(EPROTO, "the peer's MTU or message size is out of range");
  }
  max_message_bytes_ = std::min(endpoint_.max_message_bytes, peer.max_message_bytes);

  ibv_qp_attr receiving{};
  receiving.qp_state = IBV_QPS_RTR;
  receiving.path_mtu = static_cast<ibv_mtu>(std::min(endpoint_.mtu, peer.mtu));
  receiving.dest_qp_num = peer.number;
  receiving.rq_psn = peer.first_packet & kPacketNumberMask;
  receiving.max_dest_rd_atomic = endpoint_.read_depth;
  receiving.min_rnr_timer = 12;
  ibv_ah_attr& path = receiving.ah_attr;
  path.dlid = peer.lid;
  path.port_num = nic_.port;
  const bool same_subnet = std::equal(peer.gid.begin(), peer.gid.begin() + 8, port_.gid.raw);
  if (port_.is_ethernet() || !same_subnet || (port_.attributes.flags & IBV_QPF_GRH_REQUIRED)) {
    path.is_global = 1;
    std::ranges::copy(peer.gid, path.grh.dgid.raw);
    path.grh.sgid_index = port_.gid_index;
    path.grh.hop_limit = 64;
  }
  modify(receiving, IBV_QP_AV | IBV_QP_PATH_MTU | IBV_QP_DEST_QPN | IBV_QP_RQ_PSN |
                        IBV_QP_MAX_DEST_RD_ATOMIC | IBV_QP_MIN_RNR_TIMER);

  ibv_qp_attr sending{};
  sending.qp_state = IBV_QPS_RTS;
  sending.sq_psn = endpoint_.first_packet;
  sending.timeout = kAckTimeout;
  sending.retry_cnt = sending.rnr_retry = kRetries;
  sending.max_rd_atomic = std::min<int>(peer.read_depth, nic_.device->limits.max_qp_init_rd_atom);
  modify(sending, IBV_QP_SQ_PSN | IBV_QP_TIMEOUT | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY |
                      IBV_QP_MAX_QP_RD_ATOMIC);
}

void QueuePair::modify(ibv_qp_attr& attributes, int mask) {
  if (const int error = verbs().modify_qp(pair_.get(), &attributes, mask | IBV_QP_STATE)) {
    throw SystemError(error, "cannot connect a queue pair on " + nic_.name());
  }
}

}  // namespace torte::rdma
