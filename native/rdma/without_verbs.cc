// Takes the place of this directory's other sources where the verbs header is missing.
#include "rdma/rdma.h"
#include "rdma/refusing_channel.h"
#include "rdma/survey.h"

namespace torte::rdma {
namespace {

constexpr const char* kNotBuilt =
    "Torte was built without the verbs header: install libibverbs-dev and build it again";

void refuse_names(const std::vector<std::string>& devices) {
  if (!devices.empty()) throw std::invalid_argument(kNotBuilt);
}

class AbsentTransport final : public Transport {
 public:
  explicit AbsentTransport(const EngineOptions& options) : alone_(stands_alone(options)) {}

  const char* name() const override { return "rdma"; }
  std::unique_ptr<Channel> open(const Identity&, const RemoteSegment&) override {
    return alone_ ? std::make_unique<RefusingChannel>(kNotBuilt) : nullptr;
  }

 private:
  const bool alone_;
};

class AbsentTarget final : public Target {
  std::vector<RemoteKey> pin(std::shared_ptr<Medium>) override { return {}; }
  std::shared_ptr<void> unpin(const Medium*) override { return nullptr; }
  std::unique_ptr<Responder> respond(std::shared_ptr<Medium>) override { return nullptr; }
};

}  // namespace

Survey survey() { return {kNotBuilt, {}}; }

std::unique_ptr<Transport> make_transport(LoopGroup&, const EngineOptions& options) {
  refuse_names(options.rdma_devices);
  return std::make_unique<AbsentTransport>(options);
}

std::future<std::vector<NicPair>> pair_up(Channel*) { throw Refusal("UNSUPPORTED", kNotBuilt); }

std::unique_ptr<Target> make_target(const std::vector<std::string>& devices) {
  refuse_names(devices);
  return std::make_unique<AbsentTarget>();
}

std::shared_ptr<void> declare_memory(std::span<std::byte>) { return nullptr; }

}  // namespace torte::rdma
