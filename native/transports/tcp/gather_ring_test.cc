#include "transports/tcp/gather_ring.h"

#include <deque>

#include "testing/cluster.h"

namespace torte::testing {
namespace {

TEST(GatherRing, NeverLendsTheSameRoomTwiceAndAlwaysHasSomeWhenEmpty) {
  GatherRing ring;
  ASSERT_TRUE(ring.available());
  std::mt19937 random(3);
  std::deque<std::span<std::byte>> taken;
  size_t most_taken = 0;
  for (int round = 0; round < 10'000; round++) {
    const size_t bytes = random() % 4 ? 1 + random() % kPieceBytes : kPieceBytes;
    while (!ring.has_room(bytes) || (!taken.empty() && random() % 8 == 0)) {
      ASSERT_FALSE(taken.empty());
      ring.give_back(taken.front());
      taken.pop_front();
    }
    const auto room = ring.take(bytes);
    room.back() = std::byte{1};
    for (const auto other : taken) {
      ASSERT_TRUE(&room.back() < &other.front() || &other.back() < &room.front());
    }
    taken.push_back(room);
    most_taken = std::max(most_taken, taken.size());
  }
  EXPECT_GE(most_taken, 8u);
}

}  // namespace
}  // namespace torte::testing
