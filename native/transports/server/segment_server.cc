#include "transports/server/segment_server.h"

#include <sys/epoll.h>

#include <algorithm>

#include "transports/socket.h"

namespace torte {

class SegmentServer::Listener final : public Watcher {
 public:
  Listener(Loop& loop, Fd socket, std::function<void(Fd)> on_accept)
      : Watcher(loop), on_accept_(std::move(on_accept)) {
    auto held = std::make_shared<Fd>(std::move(socket));
    loop.post([this, held] { watch(std::move(*held), EPOLLIN); });
  }

 private:
  void on_ready() override {
    Fd socket(accept4(fd(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (socket) return on_accept_(std::move(socket));
    if (would_block() || errno == ECONNABORTED) return;
    // Out of descriptors or memory. The listener stays readable, so waiting on it would spin.
    want(0);
    wake_by(Clock::now() + std::chrono::milliseconds(50));
  }

  void on_deadline() override { want(EPOLLIN); }

  const std::function<void(Fd)> on_accept_;
};

template <typename Connection>
void SegmentServer::adopt(Fd socket) {
  const auto permit = limiter_.enter(socket.get());
  if (!permit) {
    send_greeting(socket.get(), wire::encode(wire::Welcome{wire::Status::crowded}));
    return;
  }
  const size_t index = loops_.next_index();
  loops_[index].post([this, index, permit, held = std::make_shared<Fd>(std::move(socket))] {
    const auto destroy = [this, index](ServerConnection* closed) {
      loops_[index].post([this, index, closed] { connections_[index].erase(closed); });
    };
    auto connection =
        std::make_unique<Connection>(loops_[index], std::move(*held), table_, permit, destroy);
    ServerConnection* key = connection.get();
    connections_[index].emplace(key, std::move(connection));
  });
}

SegmentServer::SegmentServer(const ServerOptions& options)
    : table_(options.key, options.rdma_devices),
      shm_socket_(options.shm_socket),
      loops_(options.threads, "torte-serve"),
      connections_(options.threads) {
  Fd tcp = listen_tcp(options.host, options.port, options.congestion);
  Fd shm = shm_socket_.empty() ? Fd() : listen_unix(shm_socket_);
  port_ = port_of(tcp.get());
  listeners_.push_back(std::make_unique<Listener>(loops_[0], std::move(tcp), [this](Fd socket) {
    adopt<TcpServerConnection>(std::move(socket));
  }));
  if (!shm) return;
  listeners_.push_back(std::make_unique<Listener>(loops_[0], std::move(shm), [this](Fd socket) {
    adopt<ShmServerConnection>(std::move(socket));
  }));
}

SegmentServer::~SegmentServer() {
  table_.withdraw_all();
  cut_off_writers([](const wire::Hello&) { return true; }, true).wait();
  loops_.stop();
  if (!shm_socket_.empty() && !shm_socket_.starts_with('@')) unlink(shm_socket_.c_str());
}

std::future<bool> SegmentServer::cut_off(std::function<bool(const ServerConnection&)> closes,
                                         WriteLedger::Matches awaits, bool result) {
  const auto done = std::make_shared<std::promise<bool>>();
  auto future = done->get_future();
  // Answers when the last loop and the last write have let go of it.
  const std::shared_ptr<void> waiter(done.get(),
                                     [done, result](void*) { done->set_value(result); });
  for (size_t index = 0; index < loops_.size(); index++) {
    loops_[index].post([this, index, closes, awaits, held = waiter]() mutable {
      for (auto& [key, connection] : connections_[index]) {
        if (connection->hello() && closes(*connection)) connection->close();
      }
      table_.ledger().hold(awaits, std::exchange(held, nullptr));
    });
  }
  return future;
}

std::future<bool> SegmentServer::cut_off_writers(std::function<bool(const wire::Hello&)> matches,
                                                 bool result) {
  return cut_off([matches](const ServerConnection& each) { return matches(*each.hello()); },
                 [matches](const wire::Hello& writer, const Medium*) { return matches(writer); },
                 result);
}

void SegmentServer::serve(const ClusterId& cluster_id, uint32_t segment_id,
                          std::shared_ptr<Medium> medium) {
  if (!table_.serve(cluster_id, segment_id, std::move(medium))) return;
  const auto is_old = [cluster_id](const wire::Hello& hello) {
    return hello.identity.cluster_id != cluster_id;
  };
  // The new cluster may be given the same medium, so no old write may outlast this call.
  cut_off_writers(is_old, true).wait();
}

std::future<bool> SegmentServer::withdraw(uint32_t segment_id) {
  const auto medium = table_.withdraw(segment_id);
  // Deregistering is too slow for the caller's thread.
  if (auto pinned = rdma()->unpin(medium.get())) {
    loops_[0].post([last = std::move(pinned)]() mutable { last.reset(); });
  }
  return cut_off([medium](const ServerConnection& each) { return medium && each.uses(*medium); },
                 [gone = medium.get()](const wire::Hello&, const Medium* to) { return to == gone; },
                 true);
}

std::future<bool> SegmentServer::fence(uint64_t member_id, std::vector<uint64_t> connection_ids) {
  std::ranges::sort(connection_ids);
  const auto is_listed = [member_id, connection_ids](const wire::Hello& hello) {
    return hello.identity.member_id == member_id &&
           std::ranges::binary_search(connection_ids, hello.connection_id);
  };
  return cut_off_writers(is_listed, true);
}

std::future<bool> SegmentServer::fence(uint64_t member_id) {
  const bool unmapped = table_.fence(member_id);
  const auto is_its = [member_id](const wire::Hello& hello) {
    return hello.identity.member_id == member_id;
  };
  return cut_off_writers(is_its, unmapped);
}

void SegmentServer::set_roster(const Roster& roster) {
  table_.set_roster(roster);
  const auto has_ended = [shared = std::make_shared<Roster>(roster)](const wire::Hello& hello) {
    return shared->has_ended(hello.identity.member_id);
  };
  cut_off_writers(has_ended, true);
}

}  // namespace torte
