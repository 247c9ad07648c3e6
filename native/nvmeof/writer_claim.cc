#include "nvmeof/writer_claim.h"

#include <poll.h>

#include "engine/bytes.h"
#include "nvmeof/claim_reply.h"
#include "transports/socket.h"

namespace torte {
namespace {

bool becomes_ready(const Fd& socket, short event, std::chrono::milliseconds patience) {
  pollfd wanted{socket.get(), event, 0};
  int count;
  do count = poll(&wanted, 1, patience.count());
  while (count < 0 && errno == EINTR);
  return count > 0;
}

Fd send_claim(const std::string& address, const wire::Hello& hello,
              std::chrono::milliseconds patience) {
  const size_t colon = address.rfind(':');
  const auto resolved =
      resolve(address.substr(0, colon), address.substr(colon + 1), Lookup::blocking);
  for (const Address& each : resolved.addresses) {
    Fd socket = open_socket(each);
    if (socket && (connect(socket.get(), each.get(), each.size) == 0 || errno == EINPROGRESS) &&
        becomes_ready(socket, POLLOUT, patience) &&
        send_greeting(socket.get(), wire::encode(hello))) {
      return socket;
    }
  }
  return {};
}

}  // namespace

WriterClaim::Answer WriterClaim::ask(const std::string& address, const wire::Hello& hello,
                                     std::chrono::milliseconds patience,
                                     std::shared_ptr<Namespace> disk,
                                     std::shared_ptr<void> until_goodbye) {
  const Answer silence{
      {}, decline(Cause::unreachable, "the provider grants no direct write at " + address)};
  const Fd socket = send_claim(address, hello, patience);
  if (!socket) return silence;
  std::array<std::byte, kClaimReplyBytes> reply;
  size_t have = 0;
  while (have < reply.size() && becomes_ready(socket, POLLIN, patience)) {
    const ssize_t count = recv(socket.get(), &reply[have], reply.size() - have, 0);
    if (count == 0 || (count < 0 && !would_block())) break;
    if (count > 0) have += count;
  }
  const auto answer = parse_claim_reply(std::span(reply).first(have));
  if (!answer) {
    // One more byte takes back a claim that the provider may still come to.
    send_greeting(socket.get(), std::array{std::byte{0}});
    return silence;
  }
  if (answer->status == wire::Status::io) return silence;
  if (answer->status != wire::Status::ok) return {{}, wire::outcome_of(answer->status)};
  auto claim = std::make_shared<WriterClaim>();
  claim->connection_id_ = hello.connection_id;
  claim->goodbye_offset_ = answer->goodbye_offset;
  claim->token_ = answer->token;
  claim->disk_ = std::move(disk);
  claim->until_goodbye_ = std::move(until_goodbye);
  return {std::move(claim)};
}

WriterClaim::~WriterClaim() {
  if (in_doubt_) return;
  const auto job = disk_->io().prepare(true, goodbye_offset_, token_.size(), 0);
  put_le(job->payload().data(), token_);
  disk_->io().start(job, [disk = disk_, held = until_goodbye_] {});
}

}  // namespace torte
