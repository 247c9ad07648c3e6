// What the rdma transport does beyond the conformance suite. Most of it needs scripts/guest-test.
#include <fstream>

#include "rdma/initiator/pairing.h"
#include "rdma/rdma.h"
#include "testing/cluster.h"

namespace torte::testing {
namespace {

TEST(RdmaPairing, GoesInOrderAndRoundAgainWithinEachLinkLayer) {
  using Pairs = std::vector<std::pair<size_t, size_t>>;
  EXPECT_EQ(rdma::pair_nics({true, true}, {true, true}), (Pairs{{0, 0}, {1, 1}}));
  EXPECT_EQ(rdma::pair_nics({true, true}, {true, true, true}), (Pairs{{0, 0}, {1, 1}, {0, 2}}));
  EXPECT_EQ(rdma::pair_nics({true, false}, {false, false}), (Pairs{{1, 0}, {1, 1}}));
  EXPECT_EQ(rdma::pair_nics({true}, {false}), Pairs{});
}

class Rdma : public ::testing::TestWithParam<std::string> {
 protected:
  Provider provider{1};
  Bytes value = random_bytes(MiB + 5);
  const Plan plan = {{0, 3, MiB + 5}};
};

INSTANTIATE_TEST_SUITE_P(Devices, Rdma, ::testing::ValuesIn(with_rdma({})));
GTEST_ALLOW_UNINSTANTIATED_PARAMETERIZED_TEST(Rdma);

size_t pinned_kib() {
  std::ifstream status("/proc/self/status");
  size_t kib = 0;
  for (std::string word; status >> word;) {
    if (word == "VmPin:") status >> kib;
  }
  return kib;
}

TEST_P(Rdma, MovesScatteredDeclaredMemoryInPlaceAndThenUnpinsIt) {
  Bytes back(value.size()), sums(checksums_of(value).size());
  Client client({"rdma"});
  client.engine.add_segment(provider.segment);
  rdma::pair_up(client.engine.channel_of(1, "rdma")).get();
  const size_t before_kib = pinned_kib();
  auto declared = std::pair(rdma::declare_memory(value), rdma::declare_memory(back));
  const auto parts = [](std::span<std::byte> rest) {
    std::vector<std::span<std::byte>> cut;
    for (; !rest.empty(); rest = rest.subspan(cut.back().size())) {
      cut.push_back(rest.first(std::min<size_t>(rest.size(), 50001)));
    }
    return cut;
  };
  for (auto [opcode, bytes] : {std::pair(Opcode::write, &value), std::pair(Opcode::read, &back)}) {
    const uint64_t id = client.stage(opcode, plan, 0, value.size(), parts(*bytes), &sums);
    ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
  }
  EXPECT_TRUE(same(provider.at(3, value.size()), value));
  EXPECT_TRUE(same(back, value));
  EXPECT_EQ(sums, checksums_of(value));
  provider.at(MiB, 1)[0] ^= std::byte{1};
  EXPECT_EQ(summary(client.read(plan, back, &sums)), "FAILED corrupt@1");
  EXPECT_GT(pinned_kib(), before_kib);
  declared = {};
  // A bounce slot would have stayed.
  EXPECT_EQ(pinned_kib(), before_kib);
}

TEST_P(Rdma, FallsBackToTcpAndSaysSoUntilTheSegmentIsRegistered) {
  const auto medium = std::make_shared<DramMedium>(kSegmentBytes);
  provider.server->serve(kMember.cluster_id, 2, medium);
  RemoteSegment segment = provider.segment;
  segment.id = 2;
  const Plan small = {{0, 0, 100, 2}};
  Bytes bytes = random_bytes(100);
  Client client({"rdma", "tcp"}), strict({"rdma"});
  client.engine.add_segment(segment);
  strict.engine.add_segment(segment);
  EXPECT_EQ(summary(strict.write(small, bytes)), "FAILED no-transport@2");
  EXPECT_EQ(summary(client.write(small, bytes)), "COMPLETE");
  EXPECT_STREQ(client.engine.transport_of(2), "tcp");
  EXPECT_EQ(client.engine.fallbacks().size(), 1u);

  provider.server->rdma()->pin(medium);
  EXPECT_TRUE(eventually([&] {
    client.read(small, bytes);
    return client.engine.transport_of(2) == GetParam();
  }));
  EXPECT_TRUE(client.engine.fallbacks().empty());
}

TEST_P(Rdma, AWriteCutOffInFlightNamesItsConnectionAndLandsNoMore) {
  Client client({"rdma"});
  client.engine.add_segment(provider.segment);
  std::vector<uint64_t> ids;
  for (int i = 0; i < 100; i++) ids.push_back(client.start(Opcode::write, plan, value));
  client.wait(ids.front());
  ASSERT_TRUE(provider.server->fence(kMember.member_id).get());
  provider.store(0, Bytes(2 * MiB));
  std::string ends;
  for (uint64_t id : std::span(ids).subspan(1)) ends += summary(client.wait(id));
  EXPECT_NE(ends.find("unreachable@1!"), std::string::npos) << ends;
  EXPECT_TRUE(same(provider.at(0, 2 * MiB), Bytes(2 * MiB)));
}

TEST_P(Rdma, AnIdleEngineSleeps) {
  Client client({"rdma"});
  client.engine.add_segment(provider.segment);
  ASSERT_EQ(summary(client.write(plan, value)), "COMPLETE");
  const std::clock_t before = std::clock();
  std::this_thread::sleep_for(500ms);
  EXPECT_LT(std::clock() - before, CLOCKS_PER_SEC / 10);
}

}  // namespace
}  // namespace torte::testing
