// Choosing among transports and copies, and refusing malformed transfers.
#include "testing/cluster.h"

namespace torte::testing {
namespace {

struct PlainMemory final : Medium {
  std::span<std::byte> memory() const override { return mapping.bytes(); }
  Mapping mapping{kSegmentBytes, -1};
};

TEST(Routing, TakesTheBestAllowedTransport) {
  Provider provider(1);
  Bytes value(10);
  const auto picked = [&](std::vector<std::string> allowed) -> std::string {
    Client client(std::move(allowed));
    client.engine.add_segment(provider.segment);
    const Result result = client.read({{0, 0, 10}}, value);
    return result.state == State::complete ? client.engine.transport_of(1) : summary(result);
  };
  EXPECT_EQ(picked({"tcp", "shm", "local"}), "local");
  EXPECT_EQ(picked({"tcp", "shm"}), "shm");
  EXPECT_EQ(picked({"rdma"}), "FAILED no-transport@1");
}

TEST(Routing, FallsBackForOneSegmentAndPrefersTheNearerCopy) {
  Provider provider(2);
  provider.server->serve(kMember.cluster_id, 1, std::make_shared<PlainMemory>());
  Bytes value = random_bytes(MiB), back(MiB);
  Client client({"shm", "tcp"});
  client.engine.add_segment(describe(1, provider.server->port(), provider.shm_socket));
  client.engine.add_segment(provider.segment);
  EXPECT_EQ(summary(client.read({{0, 0, MiB, 1}, {0, 0, MiB, 2}}, back)), "COMPLETE");
  EXPECT_EQ(client.engine.bytes_by_transport()["shm"], MiB);
  EXPECT_EQ(summary(client.write({{0, 0, MiB, 1}}, value)), "COMPLETE");
  EXPECT_EQ(summary(client.read({{0, 0, MiB, 1}}, back)), "COMPLETE");
  EXPECT_STREQ(client.engine.transport_of(1), "tcp");
  EXPECT_TRUE(same(back, value));
}

TEST(Staging, RefusesMalformedPlans) {
  Client client({"tcp"});
  Bytes value(200), sums(4);
  const Plan malformed[] = {
      {},
      {{0, 0, 199}},
      {{1, 0, 200}},
      {{0, 0, 100}, {101, 0, 100}},
      {{0, 0, 150}, {100, 0, 100}},
      {{0, 0, 200}, {0, 0, 201}},
      {{0, UINT64_MAX, 200}},
      Plan(kMaxCopies + 1, {0, 0, 200}),
  };
  for (const Plan& plan : malformed) EXPECT_THROW(client.read(plan, value), std::invalid_argument);
  EXPECT_THROW(client.read({{0, 0, 100}, {100, 0, 100}}, value, &sums), std::invalid_argument);
}

}  // namespace
}  // namespace torte::testing
