// A disk segment as engines see it: over each transport, on each queue, and with a disk that is
// slow, stuck or failing.
#include "testing/disk.h"

namespace torte::testing {
namespace {

const auto kDiskTransports = ::testing::Values("local", "shm", "tcp");

Plan blocks_plan(size_t count) {
  Plan plan;
  for (size_t i = 0; i < count; i++) plan.push_back({i * 4 * KiB, i * 8 * KiB, 4 * KiB});
  return plan;
}

class DiskOnQueue : public ::testing::TestWithParam<std::tuple<const char*, bool>> {
 protected:
  void SetUp() override {
    const bool ring = std::get<1>(GetParam());
    provider.emplace(ring ? make_best_queue : make_thread_queue);
    if (ring && provider->medium->disk()->backend_name() != std::string("io_uring")) {
      GTEST_SKIP() << "this kernel does not allow io_uring";
    }
    client.engine.add_segment(provider->segment);
  }

  std::optional<DiskProvider> provider;
  Client client{{std::get<0>(GetParam())}};
};
INSTANTIATE_TEST_SUITE_P(, DiskOnQueue, ::testing::Combine(kDiskTransports, ::testing::Bool()));

TEST_P(DiskOnQueue, ReadsAnyRangeOfWhatWasWritten) {
  Bytes value = random_bytes(3 * MiB + 777);
  Bytes sums(checksums_of(value).size());
  const Plan plan{{0, 12 * KiB, static_cast<uint32_t>(value.size())}};
  ASSERT_EQ(summary(client.write(plan, value, &sums)), "COMPLETE");
  EXPECT_TRUE(same(sums, checksums_of(value)));
  EXPECT_STREQ(client.engine.transport_of(1), std::get<0>(GetParam()));
  std::mt19937 random(1);
  for (int i = 0; i < 40; i++) {
    const size_t start = random() % value.size();
    Bytes part(1 + random() % std::min(value.size() - start, i % 4 ? 9000 : 2 * MiB));
    const auto id =
        client.stage(Opcode::read, plan, start, part.size(), {part}, i % 3 ? nullptr : &sums);
    ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
    ASSERT_TRUE(same(part, std::span(value).subspan(start, part.size())));
  }
}

TEST_P(DiskOnQueue, MovesMoreAtOnceThanItsBuffersHold) {
  Bytes value = random_bytes(kSegmentBytes);
  const Plan plan{{0, 0, kSegmentBytes}};
  std::vector<Bytes> copies(6, Bytes(value.size()));
  std::vector<uint64_t> ids;
  for (size_t i = 0; i < copies.size(); i++)
    ids.push_back(client.start(Opcode::write, plan, value));
  for (uint64_t id : std::exchange(ids, {})) ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
  for (Bytes& copy : copies) ids.push_back(client.start(Opcode::read, plan, copy));
  for (uint64_t id : ids) ASSERT_EQ(summary(client.wait(id)), "COMPLETE");
  for (Bytes& copy : copies) EXPECT_TRUE(same(copy, value));
}

TEST_P(DiskOnQueue, RefusesAWriteThatBeginsInsideABlock) {
  Bytes value(100);
  EXPECT_EQ(summary(client.write({{0, 512, 100}}, value)), "FAILED out-of-range@1");
  EXPECT_EQ(summary(client.write({{0, 4096, 100}}, value)), "COMPLETE");
}

TEST_P(DiskOnQueue, CallsAReadPastATruncationCorrupt) {
  std::filesystem::resize_file(provider->file.path, kDiskBlockBytes + MiB + 100);
  Bytes value(64 * KiB);
  EXPECT_EQ(summary(client.read({{0, MiB - KiB, 64 * KiB}}, value)), "FAILED corrupt@1");
  EXPECT_EQ(summary(client.read({{0, 2 * MiB, 64 * KiB}}, value)), "FAILED corrupt@1");
  EXPECT_EQ(summary(client.read({{0, 0, 64 * KiB}}, value)), "COMPLETE");
}

template <DiskCall::Kind kKind>
class GatedDisk : public ::testing::TestWithParam<const char*> {
 protected:
  GatedDisk() { client.engine.add_segment(provider.segment); }
  ~GatedDisk() override { gate.open(); }

  DiskGate gate{kKind};
  DiskProvider provider{gate.queue()};
  Bytes value = random_bytes(16 * 4 * KiB);
  Client client{{GetParam()}, 600ms};
};
using HeldSyncs = GatedDisk<DiskCall::Kind::sync>;
using HeldWrites = GatedDisk<DiskCall::Kind::write>;
INSTANTIATE_TEST_SUITE_P(, HeldSyncs, kDiskTransports);
INSTANTIATE_TEST_SUITE_P(, HeldWrites, kDiskTransports);

TEST_P(HeldSyncs, AWriteWaitsForItsSyncWhichOthersShare) {
  const auto id = client.start(Opcode::write, blocks_plan(16), value);
  ASSERT_TRUE(eventually([&] { return gate.held() == 1; }));
  std::this_thread::sleep_for(900ms);  // Past the stall limit.
  EXPECT_EQ(client.engine.bytes_by_transport()[GetParam()], 0u);
  gate.open();
  EXPECT_EQ(summary(client.wait(id)), "COMPLETE");
  EXPECT_LE(gate.calls, 2u);
}

TEST_P(HeldSyncs, AFailedSyncFailsTheWriteInTheSystemsWords) {
  value.resize(4 * KiB);
  const auto id = client.start(Opcode::write, blocks_plan(1), value);
  ASSERT_TRUE(eventually([&] { return gate.held() == 1; }));
  gate.pass(ENOSPC);
  const Result result = client.wait(id);
  ASSERT_EQ(summary(result), "FAILED io@1");
  EXPECT_EQ(result.faults[0].outcome.message, "the provider's disk failed: " + error_text(ENOSPC));
  gate.open();
  EXPECT_EQ(summary(client.write(blocks_plan(1), value)), "COMPLETE");
}

TEST_P(HeldWrites, ADiskThatIsBusyWithOthersIsNotStalled) {
  Client other({GetParam()});
  other.engine.add_segment(provider.segment);
  const auto id = client.start(Opcode::write, blocks_plan(16), value);
  Bytes block(4 * KiB);
  for (const Time end = Clock::now() + 1s; Clock::now() < end; std::this_thread::sleep_for(10ms)) {
    ASSERT_EQ(summary(other.read(blocks_plan(1), block)), "COMPLETE");
  }
  gate.open();
  EXPECT_EQ(summary(client.wait(id)), "COMPLETE");
}

TEST_P(HeldWrites, AFenceOrWithdrawalWaitsForAWriteThatOutlivedItsConnection) {
  value.resize(4 * KiB);
  const Result result = client.write(blocks_plan(1), value);
  ASSERT_EQ(summary(result), "FAILED stalled@1!");
  EXPECT_TRUE(provider.server.fence(kMember.member_id + 1).get());
  std::future<bool> waits[] = {
      provider.server.fence(kMember.member_id, {result.faults[0].outcome.connection_id}),
      provider.server.fence(kMember.member_id), provider.server.withdraw(1)};
  for (auto& each : waits) EXPECT_EQ(each.wait_for(50ms), std::future_status::timeout);
  gate.open();
  for (auto& each : waits) EXPECT_TRUE(each.get());
}

TEST_P(HeldWrites, ACanceledWriteEndsThoughTheDiskHasNot) {
  value.resize(4 * KiB);
  const auto id = client.start(Opcode::write, blocks_plan(1), value);
  ASSERT_TRUE(eventually([&] { return gate.held() == 1; }));
  client.engine.cancel(id);
  EXPECT_EQ(summary(client.wait(id)), "CANCELED canceled@1!");
}

TEST(DiskIo, ServesANewUserWhileOthersHoldEveryBuffer) {
  DiskProvider provider(make_best_queue);
  DiskIo& disk = *provider.medium->disk();
  EXPECT_FALSE(disk.prepare(false, 0, MiB, kMaxHeldDiskBytes));
  std::vector<DiskIo::Job> jobs;
  while (auto job = disk.prepare(false, 0, MiB, 1)) jobs.push_back(job);
  EXPECT_EQ(jobs.size() * MiB, kBouncePoolBytes);
  EXPECT_TRUE(disk.prepare(false, 0, MiB, 0));
  jobs.pop_back();
  EXPECT_TRUE(disk.prepare(false, 0, MiB, 1));
}

}  // namespace
}  // namespace torte::testing
