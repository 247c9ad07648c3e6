#include "bindings/node_loop.h"

#include <cstdlib>

// Node exports libuv, whose 1.x ABI is stable, but the Node-API headers do not declare it.
extern "C" {
size_t uv_handle_size(int type);
void* uv_handle_get_data(const void* handle);
void uv_handle_set_data(void* handle, void* data);
int uv_poll_init(uv_loop_s* loop, void* handle, int fd);
int uv_poll_start(void* handle, int events, void (*ready)(void* handle, int status, int events));
void uv_unref(void* handle);
void uv_close(void* handle, void (*closed)(void* handle));
}

namespace torte::bindings {
namespace {

constexpr int kUvPoll = 8;
constexpr int kUvReadable = 1;
constexpr std::chrono::milliseconds kBackgroundEvery{20};

}  // namespace

NodeLoop::NodeLoop(Napi::Env env, std::function<void()> on_ready)
    : on_ready_(std::move(on_ready)),
      shared_([this] { return busy_ ? Clock::now() + kBackgroundEvery : Time::max(); }) {
  thread_ = std::thread([this] {
    become_background_thread("torte-io");
    shared_.run_in_background();
  });
  uv_loop_s* node = nullptr;
  poll_ = std::malloc(uv_handle_size(kUvPoll));
  if (!poll_ || napi_get_uv_event_loop(env, &node) != napi_ok ||
      uv_poll_init(node, poll_, shared_.lend()) != 0) {
    // The background thread then does it all.
    std::free(std::exchange(poll_, nullptr));
    shared_.take_back();
    return;
  }
  uv_handle_set_data(poll_, this);
  uv_unref(poll_);
  uv_poll_start(poll_, kUvReadable, [](void* handle, int, int) {
    const auto ready = static_cast<NodeLoop*>(uv_handle_get_data(handle))->on_ready_;
    ready();
  });
}

NodeLoop::~NodeLoop() {
  detach();
  run([this] { shared_.stop(); });
  thread_.join();
}

void NodeLoop::detach() {
  if (poll_) uv_close(std::exchange(poll_, nullptr), std::free);
  shared_.take_back();
}

}  // namespace torte::bindings
