// The client's end of tcp, against a provider that the test plays a step at a time.
#include "testing/cluster.h"

namespace torte::testing {
namespace {

class TcpClient : public ::testing::Test {
 protected:
  TcpClient() { client.engine.add_segment(segment); }

  Wire admit() {
    Wire link = Wire::accept_from(listener);
    connection_id = link.welcome().connection_id;
    return link;
  }

  const Fd listener = listen_tcp("127.0.0.1", 0, "");
  const RemoteSegment segment = describe(1, port_of(listener.get()));
  uint64_t connection_id = 0;
  Bytes value = random_bytes(100 * KiB);
  Bytes back = Bytes(100 * KiB);
  const Plan plan = {{0, 0, 100 * KiB}};
  Client client{{"tcp"}};
};

TEST_F(TcpClient, AnUnacknowledgedWriteNamesItsConnectionAndIsNotRetried) {
  const uint64_t id = client.start(Opcode::write, plan, value);
  Wire link = admit();
  EXPECT_TRUE(same(link.take(link.command().length), value));
  link.close();
  const Result result = client.wait(id);
  ASSERT_EQ(summary(result), "FAILED unreachable@1!");
  EXPECT_EQ(result.faults[0].outcome.connection_id, connection_id);
}

TEST_F(TcpClient, AReadIsRetriedOnceOnAFreshConnection) {
  Bytes sums = checksums_of(value);
  uint64_t id = client.start(Opcode::read, plan, back, &sums);
  Wire link = admit();
  link.answer(link.command(), Bytes(70 * KiB));
  link.close();
  link = admit();
  link.answer(link.command(), value);
  EXPECT_EQ(summary(client.wait(id)), "COMPLETE");
  EXPECT_TRUE(same(back, value));

  id = client.start(Opcode::read, plan, back);
  link.command();
  link.close();
  admit().command();
  EXPECT_EQ(summary(client.wait(id)), "FAILED unreachable@1");
}

TEST_F(TcpClient, ACanceledReadEndsAtOnceAndKeepsItsConnection) {
  Bytes abandoned(100 * KiB);
  uint64_t id = client.start(Opcode::read, plan, abandoned);
  Wire link = admit();
  link.answer(link.command(), Bytes(10));
  client.engine.cancel(id);
  EXPECT_EQ(summary(client.wait(id)), "CANCELED");
  link.send(std::span(value).subspan(10));
  id = client.start(Opcode::read, plan, back);
  link.answer(link.command(), value);
  EXPECT_EQ(summary(client.wait(id)), "COMPLETE");
  EXPECT_TRUE(same(back, value));
  EXPECT_TRUE(same(abandoned, Bytes(100 * KiB)));
}

TEST_F(TcpClient, ACanceledWriteWithoutAnAcknowledgementClosesItsConnection) {
  const uint64_t id = client.start(Opcode::write, plan, value);
  Wire link = admit();
  link.take(link.command().length);
  client.engine.cancel(id);
  EXPECT_EQ(summary(client.wait(id)), "CANCELED canceled@1!");
  EXPECT_TRUE(link.closed());
}

TEST_F(TcpClient, RemovingASegmentFailsItsPendingRequests) {
  const uint64_t id = client.start(Opcode::read, plan, back);
  Wire link = admit();
  link.command();
  client.engine.remove_segment(1);
  EXPECT_EQ(summary(client.wait(id)), "FAILED unknown-segment@1");
  EXPECT_TRUE(link.closed());
}

TEST_F(TcpClient, AReplyOfTheWrongLengthIsRefused) {
  const uint64_t id = client.start(Opcode::read, plan, back);
  Wire link = admit();
  link.send(wire::encode(wire::Reply{wire::Status::ok, link.command().tag, 101 * KiB}));
  EXPECT_EQ(summary(client.wait(id)), "FAILED unreachable@1");
}

TEST_F(TcpClient, AWriteStallsWithItsConnectionIdOnlyIfItWasSent) {
  Client hasty({"tcp"}, 300ms);
  hasty.engine.add_segment(segment);
  const uint64_t id = hasty.start(Opcode::write, plan, value);
  const Wire link = admit();
  EXPECT_EQ(summary(hasty.wait(id)), "FAILED stalled@1!");
  EXPECT_EQ(summary(hasty.write(plan, value)), "FAILED stalled@1");
}

TEST_F(TcpClient, AStalledPeerIsReadAroundAndThenGoesLast) {
  const std::string silent_name = fresh_socket_name();
  const Fd silent = listen_unix(silent_name);
  Provider healthy(2);
  healthy.store(0, value);
  for (const char* transport : {"tcp", "shm"}) {
    Client hasty({transport}, 300ms);
    hasty.engine.add_segment(describe(1, port_of(listener.get()), silent_name));
    hasty.engine.add_segment(healthy.segment);
    const Plan mirrored = {{0, 0, 100 * KiB, 1, 0}, {0, 0, 100 * KiB, 2, 1}};
    EXPECT_EQ(summary(hasty.read(mirrored, back)), "COMPLETE stalled@1");
    EXPECT_EQ(summary(hasty.read(mirrored, back)), "COMPLETE");
    EXPECT_TRUE(same(back, value));
  }
}

TEST_F(TcpClient, ReachesHostNamesAndReportsBadAddresses) {
  Provider provider(1);
  const auto write_to = [&](const std::string& address) {
    RemoteSegment named = provider.segment;
    named.data_address = address;
    client.engine.add_segment(named);
    return summary(client.write(plan, value));
  };
  EXPECT_EQ(write_to("localhost:" + std::to_string(provider.server->port())), "COMPLETE");
  EXPECT_EQ(write_to("localhost"), "FAILED unreachable@1");
  EXPECT_EQ(write_to("127.0.0.1:port"), "FAILED unreachable@1");
}

TEST_F(TcpClient, ReachesAnIpv6Address) {
  try {
    listen_tcp("::1", 0, "");
  } catch (const SystemError& error) {
    GTEST_SKIP() << error.what();
  }
  Provider provider(1, "::1");
  RemoteSegment six = provider.segment;
  six.data_address = "[::1]:" + std::to_string(provider.server->port());
  client.engine.add_segment(six);
  EXPECT_EQ(summary(client.write(plan, value)), "COMPLETE");
}

}  // namespace
}  // namespace torte::testing
