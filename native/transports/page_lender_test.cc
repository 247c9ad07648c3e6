#include "transports/page_lender.h"

#include <gtest/gtest.h>
#include <sys/socket.h>

namespace torte {

TEST(PageLender, RaisesNoSignalWhenThePeerHasGone) {
  int ends[2];
  ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
  const Fd own(ends[0]);
  close(ends[1]);
  const auto earlier = signal(SIGPIPE, SIG_DFL);
  PageLender lender;
  ASSERT_TRUE(lender.available());
  char bytes[] = "page";
  iovec vector{bytes, sizeof bytes};
  EXPECT_EQ(lender.send(own.get(), {&vector, 1}), -1);
  EXPECT_EQ(errno, EPIPE);
  sigset_t blocked;
  pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  EXPECT_FALSE(sigismember(&blocked, SIGPIPE));
  signal(SIGPIPE, earlier);
}

}  // namespace torte
