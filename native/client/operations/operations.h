// Makes the tasks of each kind of call.
#pragma once

#include "client/tasks/task.h"

namespace torte::client {

// TORTE_GET, TORTE_FETCH and the reading of a stream.
std::unique_ptr<Task> get_task(Context context, Call& call, torte_item& item,
                               std::shared_ptr<Stream> stream);
// TORTE_PUT and the writing of a stream.
std::unique_ptr<Task> put_task(Context context, Call& call, torte_item& item,
                               std::shared_ptr<Stream> stream);
std::unique_ptr<Task> transfer_task(Context context, Call& call, torte_item& item);
// With `Access::read` there is one item, and it takes its turn on its key.
std::unique_ptr<Task> exists_task(Context context, Call& call, std::vector<torte_item*> items,
                                  Task::Access access);
// Those that are one question on the session's stream.
std::unique_ptr<Task> question_task(Context context, Call& call, torte_item& item);
// TORTE_LIST and TORTE_STATUS, which are calls of their own to the Master.
std::unique_ptr<Task> unary_task(Context context, Call& call, torte_item& item);
std::unique_ptr<Task> join_task(Context context, Call& call, torte_item& item);

// Says why a call cannot be made, from its arguments alone. Any thread may ask.
std::optional<Error> check_call(const torte_request& request, std::span<const torte_item> items);

inline std::optional<uint64_t> if_version_of(const torte_request& request) {
  if (request.flags & TORTE_HAS_IF_VERSION) return request.if_version;
  return std::nullopt;
}

}  // namespace torte::client
