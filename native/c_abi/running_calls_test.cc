// What torte_client.h does with bad arguments. The Master here is a socket that never answers.
#include "c_abi/torte_client.h"
#include "testing/cluster.h"

namespace torte::testing {
namespace {

class CAbiArguments : public ::testing::Test {
 protected:
  CAbiArguments() {
    const std::string master = "127.0.0.1:" + std::to_string(port_of(listener.get()));
    torte_client_options options{};
    options.master = master.c_str();
    client = torte_client_open(&options, nullptr);
    put.operation = TORTE_PUT;
  }
  ~CAbiArguments() override { torte_client_free(client); }

  // Empty if the call is accepted.
  std::string refusal(const torte_request& request, std::vector<torte_item> items) {
    torte_error error{};
    torte_call* call = torte_prepare(client, &request, items.data(), items.size(), &error);
    EXPECT_STREQ(error.code, call ? "" : "INVALID");
    torte_call_free(call);
    return error.message;
  }

  static torte_item item_of(const char* key, uint32_t key_bytes) {
    torte_item item{};
    item.key = key;
    item.key_bytes = key_bytes;
    return item;
  }

  std::string refusal(const std::vector<torte_buffer>& buffers,
                      torte_operation operation = TORTE_PUT) {
    torte_request request{};
    request.operation = operation;
    request.stream = 1;
    torte_item item = item_of("k", 1);
    item.buffers = buffers.data();
    item.buffer_count = buffers.size();
    return refusal(request, {item});
  }

  const Fd listener = listen_tcp("127.0.0.1", 0, "");
  torte_client* client;
  torte_request put{};
  char data[1];
};

#define EXPECT_SAYS(text, part) EXPECT_PRED_FORMAT2(::testing::IsSubstring, part, text)

TEST_F(CAbiArguments, RefusesBuffersPastEachLimitAndTakesThoseAtIt) {
  constexpr uint64_t kGiB = uint64_t{1} << 30, kTiB = kGiB << 10, kPieces = 1 << 20;
  const auto one = [&](uint64_t length, uint64_t count = 0, uint64_t stride = 0, uint32_t gpu = 0) {
    return torte_buffer{data, length, count, stride, gpu};
  };
  EXPECT_EQ(refusal({one(1, kPieces, 2)}), "");
  EXPECT_SAYS(refusal({one(1, kPieces, 2), one(1)}), "at most 1048576 pieces");
  EXPECT_SAYS(refusal({one(1), one(1, UINT64_MAX, 2)}), "at most 1048576 pieces");
  EXPECT_SAYS(refusal({one(1, 2, uint64_t{1} << 63)}), "at most 1 TiB");
  EXPECT_SAYS(refusal({one(UINT64_MAX)}), "at most 1 TiB");
  EXPECT_SAYS(refusal({one(2, 2, 1)}), "overlap");
  EXPECT_SAYS(refusal({{nullptr, 1, 0, 0, 0}}), "address is null");
  EXPECT_SAYS(refusal({{reinterpret_cast<void*>(UINTPTR_MAX - kGiB), 1, 2, kGiB, 0}}),
              "address space");
  EXPECT_SAYS(refusal({one(1), one(1, 0, 0, 1)}), "all on GPUs");
  EXPECT_EQ(refusal(std::vector(65'536, one(1))), "");
  EXPECT_SAYS(refusal(std::vector(65'537, one(1))), "at most 65536 buffers");
  EXPECT_EQ(refusal({one(kGiB, 256, kGiB)}), "");
  EXPECT_SAYS(refusal({one(kGiB, 256, kGiB), one(1)}), "256 GiB");
  EXPECT_SAYS(refusal({one(kGiB + 1)}, TORTE_STREAM_WRITE), "1 GiB");
  EXPECT_EQ(refusal({one(kTiB)}, TORTE_GET), "");
  EXPECT_SAYS(refusal({one(kTiB, kPieces, kTiB)}, TORTE_GET), "1 TiB together");
}

TEST_F(CAbiArguments, RefusesBadKeysAndRequests) {
  const std::string longest(1025, 'k');
  EXPECT_EQ(refusal(put, {item_of(longest.data(), 1024)}), "");
  EXPECT_SAYS(refusal(put, {item_of(longest.data(), 1025)}), "the limit is 1024");
  EXPECT_SAYS(refusal(put, {item_of("", 0)}), "empty");
  EXPECT_SAYS(refusal(put, {item_of(nullptr, 1)}), "a key is null");
  EXPECT_SAYS(refusal(put, {item_of("\xff", 1)}), "UTF-8");
  torte_item item = item_of("k", 1);
  EXPECT_SAYS(refusal(put, std::vector(65'537, item)), "at most 65536 keys");

  const auto changed = [&](auto change) {
    torte_request request = put;
    change(request);
    return refusal(request, {item});
  };
  EXPECT_SAYS(changed([](auto& it) { it.operation = {}; }), "not an operation");
  EXPECT_SAYS(changed([](auto& it) { it.operation = TORTE_STREAM_OPEN; }), "numbered from 1");
  EXPECT_SAYS(changed([](auto& it) { it.flags = 1u << 31; }), "flag");
  EXPECT_SAYS(changed([](auto& it) { it.flush = static_cast<torte_flush>(3); }), "flush mode");
  EXPECT_SAYS(changed([](auto& it) { it.timeout_ms = std::nan(""); }), "timeout_ms");
  EXPECT_SAYS(changed([](auto& it) { it.offset = uint64_t{1} << 53; }), "2^53");
  item.buffer_count = 1;
  EXPECT_SAYS(refusal(put, {item}), "the buffers are null");
}

TEST_F(CAbiArguments, SurvivesANullInPlaceOfAnyHandle) {
  torte_item item = item_of("k", 1);
  const auto run = [](torte_client* through, const torte_request* request, torte_item* items) {
    torte_error error{};
    EXPECT_FALSE(torte_run(through, request, items, 1, nullptr));
    EXPECT_FALSE(torte_run(through, request, items, 1, &error));
    return std::string(error.message);
  };
  EXPECT_SAYS(run(nullptr, &put, &item), "null");
  EXPECT_SAYS(run(client, nullptr, &item), "null");
  EXPECT_SAYS(run(client, &put, nullptr), "null");

  EXPECT_EQ(torte_wait_call(nullptr, -1), TORTE_DONE);
  EXPECT_EQ(torte_client_connected(nullptr), 0);
  EXPECT_FALSE(torte_client_report(nullptr));
  EXPECT_FALSE(torte_client_warning(nullptr));
  EXPECT_EQ(torte_queue_fd(nullptr), -1);
  EXPECT_EQ(torte_queue_take(nullptr, nullptr, 1), 0u);
  EXPECT_FALSE(torte_address_of(nullptr));
  torte_start(nullptr, nullptr, 0);
  torte_watch(nullptr, nullptr, 0);
  torte_cancel_call(nullptr);
  torte_query(nullptr, &item);
  torte_give_memory(nullptr, nullptr);
  torte_call_free(nullptr);
  torte_queue_free(nullptr);
  torte_client_shut_down(nullptr);
  torte_client_close(nullptr);
  torte_client_free(nullptr);
}

}  // namespace
}  // namespace torte::testing
