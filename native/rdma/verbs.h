// libibverbs, loaded on first use and never unloaded. Posting, polling and arming are not here:
// the header's inline functions reach those through the device's context.
#pragma once

#include <infiniband/verbs.h>

#include <memory>
#include <string>

namespace torte::rdma {

// ibv_query_port and ibv_reg_mr are also macros, which apply only where a parenthesis follows.
#define TORTE_VERBS(EACH)    \
  EACH(get_device_list)      \
  EACH(free_device_list)     \
  EACH(open_device)          \
  EACH(close_device)         \
  EACH(query_device)         \
  EACH(query_port)           \
  EACH(query_gid)            \
  EACH(alloc_pd)             \
  EACH(dealloc_pd)           \
  EACH(reg_mr)               \
  EACH(dereg_mr)             \
  EACH(create_comp_channel)  \
  EACH(destroy_comp_channel) \
  EACH(create_cq)            \
  EACH(destroy_cq)           \
  EACH(get_cq_event)         \
  EACH(ack_cq_events)        \
  EACH(create_qp)            \
  EACH(modify_qp)            \
  EACH(destroy_qp)           \
  EACH(wc_status_str)

struct Verbs {
#define TORTE_DECLARE(name) decltype(&ibv_##name) name = nullptr;
  TORTE_VERBS(TORTE_DECLARE)
#undef TORTE_DECLARE

  // Unless this is empty, no function may be called.
  std::string unavailable;
};

const Verbs& verbs();

struct Release {
  void operator()(ibv_context* context) const { verbs().close_device(context); }
  void operator()(ibv_pd* domain) const { verbs().dealloc_pd(domain); }
  void operator()(ibv_mr* region) const { verbs().dereg_mr(region); }
  void operator()(ibv_comp_channel* channel) const { verbs().destroy_comp_channel(channel); }
  void operator()(ibv_cq* queue) const { verbs().destroy_cq(queue); }
  void operator()(ibv_qp* pair) const { verbs().destroy_qp(pair); }
};

template <typename Object>
using Owned = std::unique_ptr<Object, Release>;

}  // namespace torte::rdma
