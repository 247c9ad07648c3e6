// What loopback TCP carries with no store in the way: the yardstick for the tcp transport.
//
//   raw_tcp BYTES PASSES [CONGESTION]
//
// Prints a line of JSON for each way of sending, with the seconds that each pass took after one
// that warms up. Bytes are received into a destination as large as the source, and compared.

#include <arpa/inet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <span>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace {

constexpr size_t kCallBytes = 1 << 20;

void require(bool ok, const char* what) {
  if (ok) return;
  std::perror(what);
  std::_Exit(1);
}

class Descriptor {
 public:
  Descriptor(int fd, const char* what) : fd_(fd) { require(fd >= 0, what); }
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }
  int get() const { return fd_; }

 private:
  int fd_;
};

// Mapped until the process ends. With no file it is private memory, on huge pages where it can be.
std::span<uint8_t> map_memory(size_t bytes, int file = -1) {
  const int flags = file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
  void* base = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, flags, file, 0);
  require(base != MAP_FAILED, "mmap");
  madvise(base, bytes, MADV_HUGEPAGE);
  return {static_cast<uint8_t*>(base), bytes};
}

// Without privilege the kernel may allow only reno.
Descriptor open_socket(const char* congestion) {
  Descriptor opened(socket(AF_INET, SOCK_STREAM, 0), "socket");
  for (const char* name : {congestion, "reno"}) {
    if (setsockopt(opened.get(), IPPROTO_TCP, TCP_CONGESTION, name, std::strlen(name)) == 0) break;
  }
  const int on = 1;
  require(setsockopt(opened.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0, "TCP_NODELAY");
  return opened;
}

std::string congestion_of(const Descriptor& connection) {
  char name[32] = {};
  socklen_t length = sizeof name - 1;
  require(getsockopt(connection.get(), IPPROTO_TCP, TCP_CONGESTION, name, &length) == 0,
          "TCP_CONGESTION");
  return name;
}

struct Stream {
  Descriptor sender;
  Descriptor receiver;
};

Stream open_stream(const char* congestion) {
  sockaddr_in loopback{};
  loopback.sin_family = AF_INET;
  loopback.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* address = reinterpret_cast<sockaddr*>(&loopback);
  socklen_t length = sizeof loopback;

  const Descriptor listener = open_socket(congestion);
  require(bind(listener.get(), address, length) == 0, "bind");
  require(listen(listener.get(), 1) == 0, "listen");
  require(getsockname(listener.get(), address, &length) == 0, "getsockname");
  Descriptor sender = open_socket(congestion);
  require(connect(sender.get(), address, length) == 0, "connect");
  return {std::move(sender), Descriptor(accept(listener.get(), nullptr, nullptr), "accept")};
}

// The same bytes twice, so that each method sends from the memory that suits it best.
struct WorkingSet {
  explicit WorkingSet(size_t bytes)
      : file(memfd_create("raw_tcp", 0), "memfd_create"),
        source(map_memory(bytes)),
        destination(map_memory(bytes)) {
    uint64_t state = 1;
    for (size_t at = 0; at + sizeof state <= bytes; at += sizeof state) {
      state = state * 6364136223846793005u + 1;
      std::memcpy(&source[at], &state, sizeof state);
    }
    require(ftruncate(file.get(), static_cast<off_t>(bytes)) == 0, "ftruncate");
    std::memcpy(map_memory(bytes, file.get()).data(), source.data(), bytes);
  }

  Descriptor file;
  std::span<uint8_t> source;
  std::span<uint8_t> destination;
};

template <typename Call>
void move_range(size_t at, size_t end, const char* what, Call call) {
  while (at < end) {
    const ssize_t moved = call(at, std::min(end - at, kCallBytes));
    require(moved > 0, what);
    at += static_cast<size_t>(moved);
  }
}

double time_pass(const WorkingSet& set, const std::vector<Stream>& streams, bool zero_copy) {
  const size_t bytes = set.source.size();
  std::memset(set.destination.data(), 0, bytes);

  const auto start = std::chrono::steady_clock::now();
  std::vector<std::thread> threads;
  for (size_t i = 0; i < streams.size(); i++) {
    const size_t begin = bytes * i / streams.size();
    const size_t end = bytes * (i + 1) / streams.size();
    threads.emplace_back([=, &set, fd = streams[i].sender.get()] {
      move_range(begin, end, "send", [&](size_t at, size_t length) {
        auto offset = static_cast<off_t>(at);
        return zero_copy ? sendfile(fd, set.file.get(), &offset, length)
                         : send(fd, &set.source[at], length, 0);
      });
    });
    threads.emplace_back([=, &set, fd = streams[i].receiver.get()] {
      move_range(begin, end, "recv", [&](size_t at, size_t length) {
        return recv(fd, &set.destination[at], length, 0);
      });
    });
  }
  for (auto& thread : threads) thread.join();
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;

  require(std::memcmp(set.source.data(), set.destination.data(), bytes) == 0, "bytes differ");
  return elapsed.count();
}

void measure(const WorkingSet& set, bool zero_copy, int stream_count, int passes,
             const char* congestion) {
  std::vector<Stream> streams;
  for (int i = 0; i < stream_count; i++) streams.push_back(open_stream(congestion));
  time_pass(set, streams, zero_copy);
  std::printf(R"({"method":"%s","streams":%d,"congestion":"%s","seconds":[)",
              zero_copy ? "sendfile" : "send", stream_count,
              congestion_of(streams[0].sender).c_str());
  for (int pass = 0; pass < passes; pass++) {
    std::printf("%s%.9f", pass == 0 ? "" : ",", time_pass(set, streams, zero_copy));
  }
  std::puts("]}");
}

}  // namespace

int main(int argc, char** argv) {
  const long long bytes = argc >= 3 ? std::atoll(argv[1]) : 0;
  const int passes = argc >= 3 ? std::atoi(argv[2]) : 0;
  const char* congestion = argc >= 4 ? argv[3] : "cubic";
  if (argc > 4 || bytes <= 0 || passes <= 0) {
    std::fputs("usage: raw_tcp BYTES PASSES [CONGESTION]\n", stderr);
    return 2;
  }
  const WorkingSet set(static_cast<size_t>(bytes));
  for (const bool zero_copy : {false, true}) {
    for (const int stream_count : {1, 2}) measure(set, zero_copy, stream_count, passes, congestion);
  }
}
