// What every transport must do alike.
#include "testing/cluster.h"

namespace torte::testing {
namespace {

class Conformance : public ::testing::TestWithParam<std::string> {
 protected:
  Conformance() {
    if (bypasses_provider()) {
      one.move_to_namespace();
      two.move_to_namespace();
    }
    client.engine.add_segment(one.segment);
    client.engine.add_segment(two.segment);
  }

  static bool bypasses_provider() { return GetParam() == "nvmeof"; }

  Provider one{1}, two{2};
  static constexpr uint32_t kSize = 200 * KiB + 3;
  Bytes value = random_bytes(kSize);
  Bytes sums = checksums_of(value);
  Bytes back = Bytes(kSize);
  const Plan single = {{0, 0, kSize}};
  const Plan mirrored = {{0, 0, kSize, 1, 0}, {0, 0, kSize, 2, 1}};
  Client client{{GetParam()}};
};

INSTANTIATE_TEST_SUITE_P(Transports, Conformance,
                         ::testing::ValuesIn(with_rdma({"local", "shm", "tcp"})),
                         [](const auto& each) { return each.param; });

// Where the provider can cut a member off. NVMe-oF has claims instead: test/guest/nvmeof.test.js.
class ProviderConformance : public Conformance {};

INSTANTIATE_TEST_SUITE_P(Transports, ProviderConformance,
                         ::testing::ValuesIn(with_rdma({"local", "shm", "tcp"})),
                         [](const auto& each) { return each.param; });

INSTANTIATE_TEST_SUITE_P(Nvmeof, Conformance,
                         ::testing::ValuesIn(std::vector<std::string>(has_nvme_target(), "nvmeof")),
                         [](const auto& each) { return each.param; });

std::vector<std::span<std::byte>> scatter(Bytes& bytes, std::mt19937& random, size_t max_part) {
  std::vector<std::span<std::byte>> parts;
  for (std::span<std::byte> rest = bytes; !rest.empty(); rest = rest.subspan(parts.back().size())) {
    parts.push_back(rest.first(std::min<size_t>(rest.size(), random() % max_part)));
  }
  return parts;
}

TEST_P(Conformance, GathersToEveryCopyAndScattersAnyWindowBack) {
  std::mt19937 random(5);
  Bytes big = random_bytes(3 * MiB + 77);
  const Plan plan = {{0, 100, 2 * MiB, 1}, {0, 4 * MiB, 2 * MiB, 2}, {2 * MiB, 9, MiB + 77, 2}};
  for (size_t max_part : {700 * KiB, 30 * KiB, size_t{900}}) {
    Bytes big_sums(checksums_of(big).size());
    const auto parts = scatter(big, random, max_part);
    ASSERT_EQ(
        summary(client.wait(client.stage(Opcode::write, plan, 0, big.size(), parts, &big_sums))),
        "COMPLETE");
    EXPECT_TRUE(same(big_sums, checksums_of(big)));
    EXPECT_TRUE(same(one.at(100, 2 * MiB), std::span(big).first(2 * MiB)));
    EXPECT_TRUE(same(two.at(4 * MiB, 2 * MiB), std::span(big).first(2 * MiB)));
    for (int round = 0; round < 12; round++) {
      const size_t start = random() % big.size();
      Bytes window(1 + random() % std::min(big.size() - start, round % 3 ? 2 * MiB : 9 * KiB));
      const uint64_t id =
          client.stage(Opcode::read, plan, start, window.size(), scatter(window, random, max_part),
                       round % 4 ? &big_sums : nullptr);
      ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
      ASSERT_TRUE(same(window, std::span(big).subspan(start, window.size())));
    }
  }
  EXPECT_EQ(client.engine.transport_of(2), GetParam());
}

TEST_P(Conformance, MovesABatchOfStridedPages) {
  constexpr size_t kPages = 24, kLayers = 80, kPiece = 4 * KiB + 1, kPage = kLayers * kPiece;
  Bytes pool = random_bytes(kPages * kPage), copy(pool.size());
  std::vector<Bytes> page_sums(kPages, Bytes(checksums_of(Bytes(kPage)).size()));
  for (const auto& [opcode, bytes] :
       {std::pair(Opcode::write, &pool), std::pair(Opcode::read, &copy)}) {
    std::vector<uint64_t> ids;
    for (size_t page = 0; page < kPages; page++) {
      std::vector<std::span<std::byte>> pieces;
      for (size_t layer = 0; layer < kLayers; layer++) {
        pieces.push_back(std::span(*bytes).subspan((layer * kPages + page) * kPiece, kPiece));
      }
      const Plan plan = {{0, page * kPage, kPage}};
      ids.push_back(client.stage(opcode, plan, 0, kPage, pieces, &page_sums[page]));
    }
    for (uint64_t id : ids) ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
  }
  EXPECT_TRUE(same(pool, copy));
}

TEST_P(Conformance, WritesAWindowAndOnlyItsChecksums) {
  Bytes written(sums.size());
  const auto window = std::span(value).subspan(64 * KiB, 128 * KiB);
  client.wait(client.stage(Opcode::write, single, 64 * KiB, window.size(), {window}, &written));
  EXPECT_TRUE(same(one.at(64 * KiB, 128 * KiB), window));
  EXPECT_TRUE(same(one.at(0, 64 * KiB), Bytes(64 * KiB)));
  std::fill_n(sums.begin(), 4, std::byte{});
  std::fill_n(sums.begin() + 12, 4, std::byte{});
  EXPECT_EQ(written, sums);
}

TEST_P(Conformance, PipelinesThousandsOfSmallTransfers) {
  Bytes all = random_bytes(3000 * KiB), copy(all.size());
  for (const auto& [opcode, bytes] :
       {std::pair(Opcode::write, &all), std::pair(Opcode::read, &copy)}) {
    std::vector<uint64_t> ids;
    for (size_t at = 0; at < all.size(); at += KiB) {
      ids.push_back(
          client.stage(opcode, {{0, at, KiB}}, 0, KiB, {std::span(*bytes).subspan(at, KiB)}));
    }
    for (uint64_t id : ids) ASSERT_EQ(client.wait(id).state, State::complete);
  }
  EXPECT_TRUE(same(all, copy));
  EXPECT_EQ(client.engine.bytes_by_transport()[GetParam()], 2 * all.size());
}

TEST_P(Conformance, ChecksTheWidenedWindowAndWhatDoesNotFit) {
  one.store(0, value);
  one.at(70 * KiB, 1)[0] ^= std::byte{1};
  Bytes small(10);
  const auto read = [&](uint64_t start, uint64_t length) {
    return summary(client.wait(client.stage(Opcode::read, single, start, length, {small}, &sums)));
  };
  EXPECT_EQ(read(64 * KiB, 10), "FAILED corrupt@1");
  EXPECT_EQ(read(0, kSize), "FAILED corrupt@1");
  EXPECT_EQ(read(130 * KiB, kSize - 130 * KiB), "COMPLETE");
  EXPECT_TRUE(same(small, std::span(value).subspan(130 * KiB, 10)));
}

TEST_P(Conformance, ReadsAnotherCopyWhenOneIsCorrupt) {
  client.write(mirrored, value);
  one.at(kSize - 1, 1)[0] ^= std::byte{1};
  EXPECT_EQ(summary(client.read(mirrored, back, &sums)), "COMPLETE corrupt@1");
  EXPECT_TRUE(same(back, value));
}

TEST_P(Conformance, ReadsAnotherCopyWhenAProviderIsGone) {
  client.write(mirrored, value);
  one.server.reset();
  if (bypasses_provider()) {
    EXPECT_EQ(summary(client.read(single, back, &sums)), "COMPLETE");
    client.engine.remove_segment(1);
  }
  EXPECT_TRUE(eventually([&] { return client.read(single, back).state == State::failed; }));
  back = Bytes(kSize);
  EXPECT_EQ(client.read(mirrored, back, &sums).state, State::complete);
  EXPECT_TRUE(same(back, value));
}

TEST_P(Conformance, AFailedWriteStillFillsTheOtherCopyAndTheChecksums) {
  client.engine.remove_segment(1);
  Bytes written(sums.size());
  EXPECT_EQ(summary(client.write(mirrored, value, &written)), "FAILED unknown-segment@1");
  EXPECT_TRUE(same(two.at(0, kSize), value));
  EXPECT_EQ(written, sums);
}

TEST_P(Conformance, TheProvidersSizeBoundsEveryRequest) {
  const Plan beyond = {{0, kSegmentBytes - kSize + 1, kSize}};
  EXPECT_EQ(summary(client.write(beyond, value)), "FAILED out-of-range@1");
  RemoteSegment inflated = one.segment;
  inflated.size_bytes *= 2;
  client.engine.add_segment(inflated);
  if (bypasses_provider()) {
    // The namespace's header has the size.
    EXPECT_EQ(summary(client.write(beyond, value)), "FAILED no-transport@1");
    client.engine.add_segment(one.segment);
  }
  EXPECT_EQ(summary(client.write(beyond, value)), "FAILED out-of-range@1");
  EXPECT_EQ(summary(client.read(beyond, back)), "FAILED out-of-range@1");
  EXPECT_EQ(summary(client.write({{0, kSegmentBytes - kSize, kSize}}, value)), "COMPLETE");
}

TEST_P(Conformance, RefusesAWrongCredentialOrCluster) {
  RemoteSegment wrong = one.segment;
  wrong.credential[31] ^= std::byte{1};
  client.engine.add_segment(wrong);
  EXPECT_EQ(summary(client.write(single, value)), "FAILED denied@1");
  const Identity stranger{{std::byte{2}}, 7};
  wrong.credential = wire::credential_for(kKey, stranger);
  client.engine.set_identity(stranger);
  client.engine.add_segment(wrong);
  EXPECT_EQ(summary(client.write(single, value)), "FAILED denied@1");
  EXPECT_TRUE(same(one.at(0, kSize), Bytes(kSize)));
}

TEST_P(ProviderConformance, AWithdrawnSegmentIsUnknown) {
  client.write(single, value);
  one.server->withdraw(1).get();
  EXPECT_TRUE(
      eventually([&] { return summary(client.read(single, back)) == "FAILED unknown-segment@1"; }));
  EXPECT_TRUE(eventually([&] { return one.medium.use_count() == 1; }));
}

TEST_P(ProviderConformance, NothingLandsAfterAFenceIsConfirmed) {
  client.write(single, value);
  Bytes big = random_bytes(4 * MiB);
  std::vector<uint64_t> ids;
  for (int i = 0; i < 20; i++)
    ids.push_back(client.start(Opcode::write, {{0, 0, 4 * MiB, 1}}, big));
  ASSERT_TRUE(eventually([&] { return one.server->fence(kMember.member_id).get(); }));
  one.store(0, Bytes(4 * MiB));
  for (uint64_t id : ids) client.wait(id);
  EXPECT_EQ(summary(client.write(single, value)), "FAILED fenced@1");
  EXPECT_TRUE(same(one.at(0, 4 * MiB), Bytes(4 * MiB)));
}

TEST_P(Conformance, ACanceledReadLetsGoOfItsBufferAndHarmsNoOther) {
  client.write(single, value);
  for (int round = 0; round < 20; round++) {
    auto doomed = std::make_unique<Bytes>(4 * MiB);
    const uint64_t id = client.start(Opcode::read, {{0, 0, 4 * MiB}}, *doomed);
    const uint64_t other = client.start(Opcode::read, single, back, &sums);
    client.engine.cancel(id);
    const Result result = client.wait(id);
    doomed.reset();
    EXPECT_NE(result.state, State::failed);
    EXPECT_EQ(summary(client.wait(other)), "COMPLETE");
  }
}

TEST_P(Conformance, AWriteCanceledBeforeItStartsMovesNothing) {
  const uint64_t id = client.stage(Opcode::write, single, 0, kSize, {value});
  client.engine.cancel(id);
  EXPECT_EQ(summary(client.wait(id)), "CANCELED");
  EXPECT_TRUE(same(one.at(0, kSize), Bytes(kSize)));
}

TEST_P(Conformance, ANewIdentityCancelsAndForgets) {
  const uint64_t id = client.stage(Opcode::read, single, 0, kSize, {back});
  client.engine.set_identity(kMember);
  EXPECT_EQ(summary(client.wait(id)), "CANCELED");
  EXPECT_EQ(summary(client.read(single, back)), "FAILED unknown-segment@1");
}

TEST_P(Conformance, GarbageEndsOnlyItsOwnConnection) {
  client.write(single, value);
  Wire strays[] = {Wire::connect_to(one.server->port()),
                   Wire::connect_to(unix_address(one.shm_socket))};
  for (Wire& stray : strays) {
    stray.send(random_bytes(3));
    EXPECT_TRUE(stray.closed());
  }
  EXPECT_EQ(summary(client.read(single, back, &sums)), "COMPLETE");
}

}  // namespace
}  // namespace torte::testing
