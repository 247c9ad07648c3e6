#include <netinet/in.h>

#include "c_abi/torte.h"
#include "testing/cluster.h"

namespace torte::testing {
namespace {

// A batch of transfers of one size, each between its own part of `bytes` and the same part of a
// segment.
struct AbiBatch {
  AbiBatch(Opcode opcode, std::span<std::byte> bytes, uint32_t count, uint64_t target_offset = 0)
      : plan(count) {
    const uint32_t each = bytes.size() / count;
    for (uint32_t i = 0; i < count; i++) {
      plan[i] = {0, target_offset + i * each, each};
      transfers.push_back(
          {&plan[i], sizeof(Planned), 0, each, nullptr, 0, 2, opcode == Opcode::write});
      spans.push_back({&bytes[i * each], 1});
      spans.push_back({&bytes[i * each + 1], each - 1});
    }
  }

  Plan plan;
  std::vector<torte_transfer> transfers;
  std::vector<torte_span> spans;
};

class CAbi : public ::testing::Test {
 protected:
  ~CAbi() override { torte_close(engine); }

  void open(const char* transports) {
    const torte_options options{transports, 0, 60'000, nullptr, nullptr, 0};
    engine = torte_open(&options, &error);
    ASSERT_TRUE(engine) << error.message;
    torte_set_identity(engine, kMember.cluster_id.data(), kMember.member_id);
    add(provider.segment);
  }

  void add(const RemoteSegment& from) {
    const torte_segment segment{from.id,
                                from.size_bytes,
                                from.data_address.c_str(),
                                from.shm_socket.c_str(),
                                from.credential.data(),
                                nullptr,
                                0};
    ASSERT_EQ(torte_add_segment(engine, &segment, &error), 0) << error.message;
  }

  // Segment 1 becomes one that accepts connections and never answers.
  void silence() {
    listener = Fd(socket(AF_INET, SOCK_STREAM, 0));
    sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
    socklen_t size = sizeof address;
    ASSERT_EQ(bind(listener.get(), reinterpret_cast<sockaddr*>(&address), size), 0);
    ASSERT_EQ(listen(listener.get(), 16), 0);
    ASSERT_EQ(getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size), 0);
    add(describe(1, ntohs(address.sin_port)));
  }

  int submit(uint64_t id, const AbiBatch& batch) {
    return torte_submit(engine, id, batch.transfers.data(), batch.transfers.size(),
                        batch.spans.data(), &error);
  }

  std::vector<uint64_t> wait(uint32_t most = 8) {
    std::vector<uint64_t> ids(most);
    ids.resize(torte_wait(engine, ids.data(), most));
    return ids;
  }

  static std::string take(char* text) {
    const std::string copy = text ? text : "clean";
    torte_free_text(text);
    return copy;
  }
  std::string collect(uint64_t id) { return take(torte_collect(engine, id)); }

  std::string run(uint64_t id, const AbiBatch& batch) {
    const int ended = submit(id, batch);
    if (ended < 0) return error.message;
    if (!ended) {
      EXPECT_EQ(wait(), std::vector{id});
    }
    return collect(id);
  }

  Provider provider{1};
  Fd listener;
  Bytes value = random_bytes(2 * MiB);
  Bytes copy = Bytes(2 * MiB);
  torte_engine* engine = nullptr;
  torte_error error{};
};

TEST_F(CAbi, MovesBatchesOverEachTransportAndTellsOfEachEndOnce) {
  for (const std::string transport : {"local", "shm", "tcp"}) {
    torte_close(engine);
    open(transport.c_str());
    value = random_bytes(2 * MiB, transport[0]);
    EXPECT_EQ(torte_transport_of(engine, 1), nullptr);
    EXPECT_EQ(run(1, AbiBatch(Opcode::write, value, 64)), "clean");
    EXPECT_TRUE(same(provider.at(0, value.size()), value));
    EXPECT_EQ(run(1, AbiBatch(Opcode::read, copy, 16)), "clean");
    EXPECT_TRUE(same(copy, value));
    EXPECT_STREQ(torte_transport_of(engine, 1), transport.c_str());
    EXPECT_EQ(take(torte_report(engine)),
              R"({"bytesByTransport":{")" + transport + R"(":4194304},"fallbacks":[]})");
    torte_shut_down(engine);
    EXPECT_TRUE(wait().empty());
  }
}

TEST_F(CAbi, ABatchThatEndsWhileItIsSubmittedWakesNobody) {
  open("local");
  EXPECT_EQ(submit(1, AbiBatch(Opcode::write, std::span(value).first(KiB), 4)), 1);
  EXPECT_EQ(torte_submit(engine, 2, nullptr, 0, nullptr, &error), 1);
  torte_shut_down(engine);
  EXPECT_TRUE(wait().empty());
  EXPECT_EQ(collect(1), "clean");
  EXPECT_EQ(collect(2), "clean");
  EXPECT_EQ(collect(1), "null");
}

TEST_F(CAbi, FillsInChecksumsAndNamesOnlyTheTransfersThatFailed) {
  open("tcp");
  Bytes sums(2 * MiB / kChecksumSpanBytes * 4);
  const auto summed = [&](AbiBatch batch) {
    for (size_t i = 0; i < 4; i++) {
      batch.transfers[i].checksums = &sums[i * sums.size() / 4];
      batch.transfers[i].checksum_bytes = sums.size() / 4;
    }
    return batch;
  };
  EXPECT_EQ(run(1, summed(AbiBatch(Opcode::write, value, 4))), "clean");
  EXPECT_TRUE(same(sums, checksums_of(value)));

  sums[sums.size() / 2] ^= std::byte{1};
  const std::string json = run(2, summed(AbiBatch(Opcode::read, copy, 4)));
  EXPECT_TRUE(json.starts_with(R"([{"index":2,"state":"FAILED","faults":[{"cause":"corrupt")"));
  EXPECT_TRUE(json.ends_with(R"("segmentId":1,"targetOffset":1048576,"connectionId":0}]}])"));
  EXPECT_EQ(json.rfind("index"), json.find("index")) << json;

  torte_remove_segment(engine, 1);
  EXPECT_NE(run(3, AbiBatch(Opcode::read, copy, 1)).find("unknown-segment"), std::string::npos);
}

TEST_F(CAbi, ARefusedBatchMovesNothingThenOrLater) {
  open("local");
  AbiBatch malformed(Opcode::write, value, 4);
  malformed.transfers[3].plan_bytes--;
  EXPECT_EQ(submit(1, malformed), -1);
  EXPECT_STREQ(error.code, "INVALID");
  EXPECT_EQ(submit(0, AbiBatch(Opcode::write, value, 4)), -1);
  AbiBatch nowhere(Opcode::write, value, 4);
  nowhere.spans.back().data = nullptr;
  EXPECT_EQ(submit(1, nowhere), -1);
  EXPECT_EQ(torte_submit(engine, 2, nullptr, 0, nullptr, &error), 1);
  EXPECT_EQ(submit(2, AbiBatch(Opcode::write, value, 4)), -1);

  EXPECT_EQ(run(1, AbiBatch(Opcode::read, copy, 4)), "clean");
  EXPECT_TRUE(same(copy, Bytes(copy.size())));
  EXPECT_EQ(take(torte_report(engine)), R"({"bytesByTransport":{"local":2097152},"fallbacks":[]})");
}

TEST_F(CAbi, CancelsOneBatchAndShutsDownTheRest) {
  open("tcp");
  silence();
  for (const uint64_t id : {1, 2, 3}) ASSERT_EQ(submit(id, AbiBatch(Opcode::write, value, 2)), 0);
  EXPECT_EQ(collect(2), "null");
  torte_cancel(engine, 2);
  torte_cancel(engine, 99);
  EXPECT_EQ(wait(), std::vector<uint64_t>{2});
  EXPECT_EQ(collect(2), R"([{"index":0,"state":"CANCELED","faults":[]},)"
                        R"({"index":1,"state":"CANCELED","faults":[]}])");

  std::multiset<uint64_t> ended;
  std::thread waiter([&] {
    for (auto ids = wait(1); !ids.empty(); ids = wait(1)) ended.insert(ids[0]);
  });
  torte_shut_down(engine);
  waiter.join();
  EXPECT_EQ(ended, (std::multiset<uint64_t>{1, 3}));
  EXPECT_EQ(submit(4, AbiBatch(Opcode::write, value, 2)), -1);
}

TEST_F(CAbi, ClosesWithBatchesRunning) {
  open("tcp");
  silence();
  ASSERT_EQ(submit(1, AbiBatch(Opcode::read, copy, 8)), 0);
  Wire connection = Wire::accept_from(listener);
  torte_close(std::exchange(engine, nullptr));
  connection.take(wire::kHelloBytes);
  EXPECT_TRUE(connection.closed());
}

TEST_F(CAbi, ServesManyThreadsAtOnce) {
  constexpr uint64_t kThreads = 4;
  open("shm");
  std::atomic<bool> ended[kThreads + 1] = {};
  std::thread waiter([&] {
    for (auto ids = wait(); !ids.empty(); ids = wait()) {
      for (const uint64_t id : ids) EXPECT_FALSE(ended[id].exchange(true));
    }
  });
  const auto move = [&](uint64_t id, Opcode opcode, Bytes& bytes) {
    const AbiBatch batch(opcode, bytes, 4, id * MiB);
    if (torte_submit(engine, id, batch.transfers.data(), 4, batch.spans.data(), nullptr) == 0) {
      EXPECT_TRUE(eventually([&] { return ended[id].exchange(false); }));
    }
    EXPECT_EQ(collect(id), "clean");
  };
  std::vector<std::thread> threads;
  for (uint64_t id = 1; id <= kThreads; id++) {
    threads.emplace_back([&, id] {
      for (int round = 0; round < 16; round++) {
        Bytes written = random_bytes(round % 4 ? 4 * KiB : MiB, id * 100 + round);
        Bytes read(written.size());
        move(id, Opcode::write, written);
        add(provider.segment);
        take(torte_report(engine));
        move(id, Opcode::read, read);
        EXPECT_TRUE(same(read, written));
      }
    });
  }
  for (auto& thread : threads) thread.join();
  torte_shut_down(engine);
  waiter.join();
}

TEST_F(CAbi, RefusesBadOptionsAndSegmentsByName) {
  const auto refusal = [&](torte_options options) {
    EXPECT_FALSE(torte_open(&options, &error));
    return std::string(error.code) + ": " + error.message;
  };
  EXPECT_EQ(refusal({"tcp,udp", 0, 0, nullptr, nullptr, 0}),
            R"(INVALID: "udp" is not a transport: choose from local, shm, rdma, nvmeof, tcp)");
  EXPECT_EQ(refusal({nullptr, 65, 0, nullptr, nullptr, 0}), "INVALID: threads must be at most 64");
  EXPECT_TRUE(refusal({nullptr, 0, 0, nullptr, "absent_0", 0}).starts_with("INVALID"));

  engine = torte_open(nullptr, nullptr);
  ASSERT_TRUE(engine);
  const torte_segment bare{};
  EXPECT_EQ(torte_add_segment(engine, &bare, &error), -1);
  EXPECT_STREQ(error.message, "a segment needs a credential of 32 bytes");
}

}  // namespace
}  // namespace torte::testing
