// The provider's end, against a client that the test plays a step at a time.
#include "testing/cluster.h"

namespace torte::testing {
namespace {

using wire::Status;

wire::Hello hello_of(const Identity& who, uint64_t connection_id = 1) {
  return {who, connection_id, wire::credential_for(kKey, who), 1};
}

class Server : public ::testing::Test {
 protected:
  Wire open(uint64_t connection_id) {
    Wire link = Wire::connect_to(provider.server->port());
    EXPECT_EQ(link.greet(hello_of(kMember, connection_id)), Status::ok);
    return link;
  }

  Provider provider{1};
};

TEST_F(Server, FencingAConnectionCutsOffItsHalfSentWriteAndNoOther) {
  Wire late = open(1), other = open(2);
  late.send(wire::encode(wire::Command{Opcode::write, 1, 0, 100, 0}));
  EXPECT_TRUE(provider.server->fence(kMember.member_id, {1}).get());
  late.send(random_bytes(100));
  EXPECT_TRUE(late.closed());
  other.send(wire::encode(wire::Command{Opcode::read, 1, 0, 100, 0}));
  EXPECT_EQ(other.take(other.reply().length), Bytes(100));
}

TEST_F(Server, RefusesAnOffsetThatWouldOverflowAndStaysInStep) {
  Wire link = open(1);
  link.send(wire::encode(wire::Command{Opcode::write, 1, UINT64_MAX - 5, 100, 0}));
  link.send(random_bytes(100));
  link.send(wire::encode(wire::Command{Opcode::read, 9, 0, 1, 1}));
  EXPECT_EQ(link.reply().status, Status::out_of_range);
  EXPECT_EQ(link.reply().status, Status::unknown_segment);
  link.send(random_bytes(wire::kCommandBytes));
  EXPECT_TRUE(link.closed());
}

TEST_F(Server, AnswersAnotherVersionWithItsOwn) {
  wire::Hello hello = hello_of(kMember);
  hello.version++;
  EXPECT_EQ(Wire::connect_to(provider.server->port()).greet(hello), Status::wrong_version);
}

TEST_F(Server, ClosesAConnectionThatNeverGreets) {
  EXPECT_TRUE(Wire::connect_to(provider.server->port()).closed());
}

TEST(Table, AFenceWaitsForAsLongAsTheMemberHasTheSegmentMapped) {
  SegmentTable table(kKey);
  table.serve(kMember.cluster_id, 1, std::make_shared<DramMedium>(MiB));
  std::optional<Mapping> mapping(std::in_place, MiB, table.share(hello_of(kMember)).file.get());
  EXPECT_TRUE(table.fence(kMember.member_id + 1));
  EXPECT_FALSE(table.fence(kMember.member_id));
  EXPECT_EQ(table.share(hello_of(kMember)).status, Status::fenced);
  mapping.reset();
  EXPECT_TRUE(table.fence(kMember.member_id));
}

TEST(Table, FencesOutlastTheirLimitButNotTheirCluster) {
  SegmentTable table(kKey);
  const auto medium = std::make_shared<DramMedium>(MiB);
  table.serve(kMember.cluster_id, 1, medium);
  for (uint64_t i = 1; i <= kMaxFencedMembers + 1; i++) table.fence(2 * i);
  EXPECT_EQ(table.admit(hello_of({kMember.cluster_id, 2})), Status::fenced);
  EXPECT_EQ(table.admit(hello_of({kMember.cluster_id, 3})), Status::ok);
  const ClusterId next{std::byte{9}};
  table.serve(next, 1, medium);
  EXPECT_EQ(table.admit(hello_of({next, 2})), Status::ok);
  EXPECT_EQ(table.admit(hello_of({next, 4})), Status::ok);
}

}  // namespace
}  // namespace torte::testing
