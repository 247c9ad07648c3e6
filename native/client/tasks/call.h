// A call: one request, and a task for each of its items. They share its timeout.
#pragma once

#include <list>
#include <memory>
#include <span>

#include "client/events.h"

namespace torte::client {

class Task;

// Its owner keeps it from `Core::start` until it has been told that the call has ended.
struct Call {
  Call(const torte_request& given, std::span<torte_item> given_items);
  virtual ~Call();

  // Called from Core::settle, when the call has ended or an item wants memory.
  virtual void changed() = 0;

  // Gives the item a text that lasts as long as the call.
  char* keep(std::string text) { return texts.emplace_back(std::move(text)).data(); }

  torte_request request;
  std::string cursor;
  const std::span<torte_item> items;

  // The rest belongs to the core.
  std::vector<std::unique_ptr<Task>> tasks;
  std::list<std::string> texts;
  std::vector<std::unique_ptr<std::byte[]>> values;
  std::optional<Timer> deadline;
  uint64_t serial = 0;
  double started_ms = 0;
  size_t unfinished = 0;
  size_t wanting_memory = 0;
  bool ended = false;
  bool change_due = false;
};

}  // namespace torte::client
