// A get looks the key up, which pins its version, and reads. What it read counts only if the
// checksums matched and the pin held throughout.
#include <new>

#include "client/operations/operations.h"
#include "client/tasks/spans.h"
#include "client/wire/plan.h"
#include "engine/text.h"

namespace torte::client {
namespace {

// A client with no more tasks than this has time to cache every plan.
constexpr size_t kLightLoad = 4;
// In a cache, how long an unread stream keeps its pin, unless the client's timeout is shorter.
constexpr double kMaxUnreadMs = 30'000;
// A smaller value is quicker to copy than to ask the caller's memory for.
constexpr uint64_t kMaxOwnValueBytes = 128 * kKiB;

class GetTask final : public Task {
 public:
  GetTask(Context context, Call& owner, torte_item& own_item, std::shared_ptr<Stream> stream)
      : Task(context, owner, own_item,
             owner.request.operation == TORTE_STREAM_READ ? Access::none : Access::read),
        request_(owner.request),
        stream_(std::move(stream)),
        buffers_(buffers_of(own_item)) {
    bytes = total_bytes(buffers_);
    if (request_.operation != TORTE_FETCH) wanted_ = bytes;
    if (request_.operation == TORTE_FETCH && (request_.flags & TORTE_HAS_LENGTH)) {
      wanted_ = request_.length;
    }
    // A read of nothing would pin nothing.
    if (opens()) wanted_.reset();
  }

 private:
  bool opens() const { return request_.operation == TORTE_STREAM_OPEN; }

  void attempt() override {
    done_ = version_ = 0;
    if (!stream_) link_.plans.note_get(key());
    if (!opens()) pinned_ = stream_ ? plan_of_stream() : link_.plans.find(key());
    reused_ = pinned_ && pinned_->found.version >= request_.min_version &&
              request_.offset < pinned_->found.size;
    if (reused_) return found();
    if (!stream_) link_.plans.drop(key());
    look_up();
  }

  std::shared_ptr<Pinned> plan_of_stream() const {
    return stream_->plan_failed ? nullptr : stream_->pinned;
  }

  void look_up() {
    pinned_.reset();
    const bool light = supervisor_.running() <= kLightLoad;
    pb::Lookup lookup{std::string(key()), request_.offset + done_};
    if (version_ != 0 || wanted_) lookup.length = version_ != 0 ? length_ - done_ : *wanted_;
    lookup.min_version = request_.min_version;
    lookup.allow_stale = request_.flags & TORTE_ALLOW_STALE;
    if (!stream_) lookup.keep = light ? pb::KeepWish::always : pb::KeepWish::if_reread;
    ask(lookup, [this](pb::Result& result) {
      pinned_ = std::make_shared<Pinned>(link_.session, std::move(result));
      version_ == 0 ? found() : found_next_window();
    });
  }

  void found() {
    const pb::Result& answer = pinned_->found;
    const auto code = answer.failure ? error_of(*answer.failure).code : TORTE_OK;
    // A replacement may be too short for the offset, which is no fault of the caller's.
    if (stream_ && !opens() && (code == TORTE_OK || code == TORTE_INVALID) &&
        answer.version != stream_->version) {
      return fail({TORTE_UNAVAILABLE, "version " + std::to_string(stream_->version) + " of " +
                                          quote_key(key()) +
                                          " went away while it was streamed: get it again"});
    }
    if (code == TORTE_VERSION_NOT_READY) item.version = answer.version;
    if (answer.should_cache) item.flags |= TORTE_SHOULD_CACHE;
    if (failed(answer)) return;
    if (answer.version == 0 && opens()) {
      return fail({TORTE_NOT_FOUND, "there is no key " + quote_key(key())});
    }
    version_ = answer.version;
    size_ = answer.size;
    const uint64_t rest = size_ - std::min(size_, request_.offset);
    length_ = opens() ? 0 : std::min(wanted_.value_or(rest), rest);
    if (version_ != 0 && request_.operation == TORTE_FETCH) return find_memory();
    if (version_ != 0 && length_ < touched_) {
      // The caller's bytes past the object's end must be left as they were.
      return fail({TORTE_UNAVAILABLE, quote_key(key()) + " was replaced by a shorter object " +
                                          "while a read was retried: get it again"});
    }
    touched_ = length_;
    read();
  }

  void found_next_window() {
    const pb::Result& answer = pinned_->found;
    if (answer.failure && error_of(*answer.failure).code != TORTE_INVALID)
      return void(failed(answer));
    if (answer.failure || answer.version != version_) {
      return fail(transient(quote_key(key()) + " changed while it was being read"));
    }
    read();
  }

  void find_memory() {
    const auto use = [this] {
      value_ = {item.data, length_, 0, 0, 0};
      buffers_ = {&value_, 1};
      read();
    };
    if (item.data && value_.length == length_) return use();
    if ((request_.flags & TORTE_CALLER_ALLOCATES) && length_ > kMaxOwnValueBytes) {
      return await_memory(length_, use);
    }
    item.data = call.values.emplace_back(new (std::nothrow) std::byte[length_]).get();
    if (item.data) return use();
    fail({TORTE_INVALID, std::to_string(length_) + " bytes of " + quote_key(key()) +
                             " do not fit in memory: read a range"});
  }

  // An object that is read through staging memory takes a lookup for each window.
  void read() {
    if (done_ == length_) return complete();
    pb::Result& answer = pinned_->found;
    const uint64_t start = request_.offset + done_;
    moving_ = length_ - done_;
    if (answer.window_end > start) moving_ = std::min(moving_, answer.window_end - start);
    TransferSpec transfer{0,       Opcode::read, bytes_of(answer.plan),     start,
                          moving_, {},           bytes_of(answer.checksums)};
    lend(buffers_, done_, transfer);
    stream_attempt_ = link_.session.attempt();
    move(transfer, {.replannable = answer.backed || answer.window_end != 0},
         [this](const Result& result) {
           if (result.state != State::complete && reason()) return fail(*reason());
           if (link_.session.lease_is_certain()) return judge(result);
           confirm_lease([this, result] { judge(result); });
         });
  }

  void judge(const Result& result) {
    const pb::Result& answer = pinned_->found;
    if (!link_.session.holds(answer.id)) return fail(transient("the lease ended during the read"));
    pb::Report report;
    const Fault* first = nullptr;
    bool only_damage = true;
    for (const Fault& fault : result.faults) {
      const Cause cause = fault.outcome.cause;
      if (cause == Cause::canceled) continue;
      if (!first) first = &fault;
      only_damage &= cause == Cause::corrupt || cause == Cause::io;
      if (cause != Cause::corrupt && cause != Cause::io) continue;
      report.damage.push_back({fault.segment_id, fault.target_offset, cause == Cause::io});
    }
    if (!report.damage.empty() && answer.window_end == 0) {
      report.key = key();
      report.version = answer.version;
      link_.session.request(report, nullptr);
    }
    if (result.state == State::complete) {
      done_ += moving_;
      return done_ == length_ ? complete() : look_up();
    }
    // A Master back from a power cut may never have heard of this version, and have reused its
    // blocks.
    if (!first || !only_damage || link_.session.attempt() != stream_attempt_) {
      return fail(transfer_error("read", result));
    }
    fail({TORTE_CORRUPT,
          "version " + std::to_string(answer.version) + " of " + quote_key(key()) +
              " has a shard with no intact copy (segment " + std::to_string(first->segment_id) +
              ": " + first->outcome.message + "): put the key again",
          answer.backed || reused_ ? Error::Kind::transient : Error::Kind::final});
  }

  void complete() {
    const pb::Result& answer = pinned_->found;
    if (opens()) {
      stream_->version = version_;
      if (answer.window_end == 0) stream_->pinned = pinned_;
    } else if (!stream_ && reused_) {
      link_.session.note_reread(answer);
    } else if (answer.kept) {
      link_.plans.offer(key(), pinned_);
    }
    if (stream_ && answer.evicts) unpin_if_unread();
    pinned_.reset();
    item.version = version_;
    item.size = size_;
    item.bytes = length_;
    end();
  }

  void unpin_if_unread() {
    stream_->unread.after(std::min(kMaxUnreadMs, link_.settings.timeout_ms),
                          [stream = stream_.get()] { stream->pinned.reset(); });
  }

  // The object is being loaded, which for a stream may take any time.
  void progress(const pb::Result& result) override {
    if (stream_ && !result.failure) supervisor_.progressed(call);
  }

  void undo() override {
    if (pinned_ && reused_ && !reason()) {
      stream_ ? void(stream_->plan_failed = true) : link_.plans.revoke(pinned_->found.id);
    }
    pinned_.reset();
  }

  const torte_request& request_;
  const std::shared_ptr<Stream> stream_;
  std::span<const torte_buffer> buffers_;
  // The one buffer of a fetch.
  torte_buffer value_{};
  // To the object's end if there is none.
  std::optional<uint64_t> wanted_;
  // How many bytes of the buffers an earlier attempt may have written.
  uint64_t touched_ = 0;

  // Of this attempt.
  std::shared_ptr<Pinned> pinned_;
  bool reused_ = false;
  uint64_t version_ = 0;
  uint64_t size_ = 0;
  uint64_t length_ = 0;
  uint64_t done_ = 0;
  uint64_t moving_ = 0;
  uint64_t stream_attempt_ = 0;
};

}  // namespace

std::unique_ptr<Task> get_task(Context context, Call& call, torte_item& item,
                               std::shared_ptr<Stream> stream) {
  return std::make_unique<GetTask>(context, call, item, std::move(stream));
}

}  // namespace torte::client
