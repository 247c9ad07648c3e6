#include "nvmeof/nvmeof_transport.h"

#include "nvmeof/namespace_link.h"

namespace torte {
namespace {

constexpr std::chrono::seconds kGoodbyePatience{1};

class NvmeofChannel final : public Channel {
 public:
  explicit NvmeofChannel(std::unique_ptr<NamespaceLink> link) : link_(std::move(link)) {}

  ~NvmeofChannel() override { destroy_on_its_loop(std::move(link_)); }

  void submit(std::span<Request* const> requests, RunOn) override {
    link_->loop().post([link = link_.get(), held = std::vector(requests.begin(), requests.end())] {
      link->submit(held);
    });
  }

  void sweep() override {
    link_->loop().post([link = link_.get()] { link->advance(); });
  }

  bool sends_vram() const override { return link_->sends_vram(); }

 private:
  std::unique_ptr<NamespaceLink> link_;
};

}  // namespace

NvmeofTransport::NvmeofTransport(LoopGroup& loops, const EngineOptions& options)
    : loops_(loops), stall_(options.stall) {
  auto said = std::make_shared<std::promise<void>>();
  all_said_ = said->get_future();
  until_goodbye_ = std::shared_ptr<void>(nullptr, [said](void*) { said->set_value(); });
}

NvmeofTransport::~NvmeofTransport() {
  until_goodbye_.reset();
  all_said_.wait_for(kGoodbyePatience);
}

std::unique_ptr<Channel> NvmeofTransport::open(const Identity& identity,
                                               const RemoteSegment& segment) {
  if (!segment.nvmeof) return nullptr;
  return std::make_unique<NvmeofChannel>(std::make_unique<NamespaceLink>(
      loops_[loops_.next_index()], identity, segment, stall_, until_goodbye_));
}

}  // namespace torte
