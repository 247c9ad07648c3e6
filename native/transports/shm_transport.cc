#include "transports/shm_transport.h"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/stat.h>

#include <algorithm>

#include "engine/medium.h"
#include "transports/socket.h"
#include "transports/wire.h"

namespace torte {
namespace {

class SharedSegment final : public DirectMemory {
 public:
  SharedSegment(size_t size_bytes, int file)
      : mapping_(size_bytes, file), mapped_(size_bytes / kHugePageBytes + 1) {}

  Outcome copy(Request& request) override {
    if (!hung_up) {
      map_ahead(request.target_offset(), request.length());
      Outcome outcome = copy_within(mapping_.bytes(), request);
      if (!hung_up) return outcome;
    }
    return {Cause::unreachable, "the provider has gone, or no longer shares the segment"};
  }

  std::atomic<bool> hung_up = false;

 private:
  // On first use only: a client that touches little of a huge segment pays for little.
  void map_ahead(uint64_t offset, uint32_t length) {
    const auto all = mapping_.bytes();
    if (!within(offset, length, all.size())) return;
    for (size_t at = offset - offset % kHugePageBytes; at < offset + length; at += kHugePageBytes) {
      auto& mapped = mapped_[at / kHugePageBytes];
      if (mapped.load(std::memory_order_relaxed) || mapped.exchange(true)) continue;
      map_pages(all.subspan(at, std::min(kHugePageBytes, all.size() - at)));
    }
  }

  Mapping mapping_;
  std::vector<std::atomic<bool>> mapped_;
};

// The socket behind one attachment. Belongs to its loop's thread, but for segment() and commands().
class ShmLink final : public Watcher {
 public:
  ShmLink(Loop& loop, CopyPool& copy_pool, std::chrono::milliseconds stall, std::string socket_name,
          const wire::Hello& hello, std::unique_ptr<Channel> commands)
      : Watcher(loop),
        copy_pool_(copy_pool),
        stall_(stall),
        socket_name_(std::move(socket_name)),
        hello_(hello),
        commands_(std::move(commands)) {}

  // Null unless the segment has turned out to need it.
  Channel* commands() const { return unmappable_ ? commands_.get() : nullptr; }

  std::shared_ptr<SharedSegment> segment() {
    std::lock_guard lock(mutex_);
    return segment_;
  }

  void attach_for(const std::vector<Request*>& requests) {
    if (commands()) return commands_->submit(requests, RunOn::background);
    if (const auto attached = segment()) {
      return copy_pool_.submit(attached, requests, RunOn::background);
    }
    for (Request* request : requests) keep_or_drop(request);
    if (fd() < 0 && !waiting_.empty()) dial();
  }

  void sweep() {
    if (commands()) commands_->sweep();
    for (Request* request : std::exchange(waiting_, {})) keep_or_drop(request);
  }

 private:
  void keep_or_drop(Request* request) {
    if (request->abandoned()) return request->drop();
    waiting_.push_back(request);
  }

  void dial() {
    const Address address = unix_address(socket_name_);
    Fd socket = open_socket(address);
    hello_.connection_id = next_connection_id();
    if (!socket || connect(socket.get(), address.get(), address.size) != 0 ||
        !send_greeting(socket.get(), wire::encode(hello_))) {
      return refuse(decline(was_attached_ ? Cause::unreachable : Cause::no_transport,
                            "no provider answers on this host: " + error_text(errno)));
    }
    watch(std::move(socket), EPOLLIN);
    stall_.progress();
    wake_by(stall_.due());
  }

  void on_ready() override {
    if (fd() < 0) return;
    std::array<std::byte, wire::kWelcomeBytes> bytes;
    Fd file;
    const ssize_t count = receive_with_file(fd(), bytes, file);
    if (count < 0 && would_block()) return;
    if (segment()) return hang_up();
    // A Unix socket delivers so short a message whole.
    const auto welcome = wire::parse_welcome({bytes.data(), count > 0 ? size_t(count) : 0}).frame;
    if (!welcome) return refuse(decline(Cause::unreachable, "the provider's socket hung up"));
    if (welcome->status == wire::Status::ok) return map(std::move(file));
    if (welcome->status == wire::Status::not_mappable && commands_) {
      unwatch();
      unmappable_ = true;
      return attach_for(std::exchange(waiting_, {}));
    }
    Outcome refusal = wire::outcome_of(welcome->status);
    // The name may belong to one provider here and to another on the segment's own host.
    refusal.declined = welcome->status != wire::Status::fenced;
    refuse(refusal);
  }

  void on_deadline() override {
    on_ready();
    if (fd() < 0 || segment()) return;
    if (!stall_.expired()) return wake_by(stall_.due());
    refuse({Cause::stalled, "the provider's socket " + stall_.complaint()});
  }

  void map(Fd file) {
    struct stat status;
    const int seals = fcntl(file.get(), F_GET_SEALS);
    // A file that shrank would crash this process. One with a name cannot be sealed, so it must be
    // closed to all but its owner.
    if (seals < 0 || fstat(file.get(), &status) != 0 ||
        (!(seals & F_SEAL_SHRINK) && (status.st_mode & (S_IRWXG | S_IRWXO)))) {
      return refuse(decline(Cause::no_transport, "the provider sent no sealed or private file"));
    }
    try {
      auto attached = std::make_shared<SharedSegment>(status.st_size, file.get());
      std::lock_guard lock(mutex_);
      segment_ = std::move(attached);
    } catch (const SystemError& error) {
      return refuse(decline(Cause::no_transport, error.what()));
    }
    was_attached_ = true;
    attach_for(std::exchange(waiting_, {}));
  }

  void hang_up() {
    unwatch();
    const auto attached = segment();
    attached->hung_up = true;
    std::lock_guard lock(mutex_);
    segment_.reset();
  }

  void refuse(const Outcome& outcome) {
    unwatch();
    for (Request* request : std::exchange(waiting_, {})) request->finish(outcome);
  }

  CopyPool& copy_pool_;
  StallTimer stall_;
  const std::string socket_name_;
  wire::Hello hello_;
  const std::unique_ptr<Channel> commands_;
  std::atomic<bool> unmappable_ = false;
  std::vector<Request*> waiting_;
  bool was_attached_ = false;
  std::mutex mutex_;
  std::shared_ptr<SharedSegment> segment_;
};

class ShmChannel final : public Channel {
 public:
  ShmChannel(CopyPool& copy_pool, std::unique_ptr<ShmLink> link)
      : copy_pool_(copy_pool), link_(std::move(link)) {}

  ~ShmChannel() override { destroy_on_its_loop(std::move(link_)); }

  void submit(std::span<Request* const> requests, RunOn run_on) override {
    if (Channel* commands = link_->commands()) return commands->submit(requests, run_on);
    if (const auto segment = link_->segment()) return copy_pool_.submit(segment, requests, run_on);
    link_->loop().post([link = link_.get(), held = std::vector(requests.begin(), requests.end())] {
      link->attach_for(held);
    });
  }

  void sweep() override {
    copy_pool_.sweep();
    if (!link_->segment()) link_->loop().post([link = link_.get()] { link->sweep(); });
  }

 private:
  CopyPool& copy_pool_;
  std::unique_ptr<ShmLink> link_;
};

}  // namespace

ShmTransport::ShmTransport(LoopGroup& loops, CopyPool& copy_pool, const EngineOptions& options)
    : loops_(loops), copy_pool_(copy_pool), stall_(options.stall) {
  if (!options.allows("tcp")) commands_.emplace(loops, options);
}

std::unique_ptr<Channel> ShmTransport::open(const Identity& identity,
                                            const RemoteSegment& segment) {
  if (segment.shm_socket.empty()) return nullptr;
  const wire::Hello hello{identity, 0, segment.credential, segment.id};
  RemoteSegment by_socket = segment;
  by_socket.data_address = std::string(kUnixScheme) + segment.shm_socket;
  auto commands = commands_ ? commands_->open(identity, by_socket) : nullptr;
  return std::make_unique<ShmChannel>(
      copy_pool_, std::make_unique<ShmLink>(loops_[loops_.next_index()], copy_pool_, stall_,
                                            segment.shm_socket, hello, std::move(commands)));
}

}  // namespace torte
