// What the opaque types of torte_client.h hold.
#pragma once

#include <deque>

#include "client/host/client.h"

struct torte_client {
  std::shared_ptr<torte::client::Client> client;
};

struct torte_queue {
  // Calls share it, so that they may outlive the queue.
  struct Tags {
    torte::Fd ready;
    std::mutex mutex;
    std::deque<uint64_t> waiting;
  };

  std::shared_ptr<Tags> tags;
};

struct torte_call final : torte::client::Call {
  torte_call(std::shared_ptr<torte::client::Client> own_client, const torte_request& given,
             std::span<torte_item> given_items)
      : Call(given, given_items), client(std::move(own_client)) {}

  void changed() override;

  const std::shared_ptr<torte::client::Client> client;
  std::atomic<bool> started = false;
  // A torte_progress, and a futex. It outlives the call, since the thread that ends a call may
  // still be waking others when one of them frees it.
  const std::shared_ptr<std::atomic<uint32_t>> progress = std::make_shared<std::atomic<uint32_t>>();
  // The queues to tell, each with its tag. Once the call has started, only the loop touches this.
  std::vector<std::pair<std::shared_ptr<torte_queue::Tags>, uint64_t>> watchers;
};
