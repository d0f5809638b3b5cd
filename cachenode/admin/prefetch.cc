#include "cachenode/admin/prefetch.h"

#include <fmt/core.h>

#include "cachenode/core/core.h"
#include "cachenode/grpc/translate.h"
#include "common/name.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;

// The first may learn the size, or lose bytes that came before the object was held.
constexpr unsigned kMostPasses = 2;

std::vector<ByteRange> gaps_of(const Reply& reply) {
  const ByteRange whole = reply.extent({});
  std::vector<ByteRange> gaps;
  while (const auto gap = reply.object->first_gap({gaps.empty() ? 0 : gaps.back().end, whole.end}))
    gaps.push_back(*gap);
  return gaps.empty() || reply.binding->ranged ? gaps : std::vector{whole};
}

}  // namespace

void Prefetch::cancel() {
  cancelled_ = true;
  interrupted_.notify();
}

Task<Result<Reply>> Prefetch::open(bool refresh) {
  Request request = request_;
  request.demands.no_cache = refresh;
  Result<Reply> reply = co_await open_file(cache_, std::move(request));
  if (!reply) co_return reply;
  const std::string name = redacted(request_.name);
  if (!reply->object)
    co_return Error{Fault::kForbidden, fmt::format("{} may not be cached: {}", name,
                                                   outcome_name(reply->hop.outcome))};
  if (order_.has_size() && reply->size && reply->size != order_.size())
    co_return Error{Fault::kChanged,
                    fmt::format("{} has {} bytes, not {}", name, *reply->size, order_.size())};
  co_return reply;
}

Task<Status> Prefetch::fetch_gaps(Reply& reply) {
  if (reply.size) progress_.set_size(*reply.size);
  const std::vector<ByteRange> gaps = gaps_of(reply);
  // The fill that the reply began may have closed part of a gap already.
  const ByteRange brought = reply.body->brought();
  uint64_t early = brought.size();
  for (const ByteRange& gap : gaps) early -= gap.intersect(brought).size();
  progress_.set_fetched_bytes(progress_.fetched_bytes() + early);
  for (ByteRange rest : gaps) {
    while (!rest.empty()) {
      progress_.set_done_bytes(rest.begin);
      if (cancelled_) co_return Error{Fault::kUnavailable, "the node is stopping"};
      Result<Chunk> chunk = co_await reply.body->read(rest);
      if (!chunk) co_return chunk.error();
      const size_t size = std::exchange(chunk->bytes, {}).size();
      if (size == 0) break;
      rest.begin += size;
      progress_.set_fetched_bytes(progress_.fetched_bytes() + size);
      co_await interrupted_.wait(pacer_.charge(size));
    }
  }
  progress_.set_size(reply.object->size().value_or(0));
  progress_.set_done_bytes(progress_.size());
  co_return Status();
}

Error Prefetch::no_room_for(uint64_t size) const {
  const auto stats = cache_.core().store.stats();
  return {Fault::kOverloaded,
          fmt::format("{} does not fit: it has {}, and {} of the {} that can be pinned are taken",
                      redacted(request_.name), format_size(size), format_size(stats.pinned_bytes),
                      format_size(stats.pin_limit_bytes))};
}

Task<Status> Prefetch::pin(NameRef entry) {
  Core& core = cache_.core();
  if (progress_.cached_bytes() < progress_.size())
    co_return Error{Fault::kOverloaded, "the store did not keep all of " + redacted(entry->name())};
  // The name that was given may be a redirect to the file's.
  std::string given = request_.name;
  core.options.mirrors.to_primary(given);
  const NameRef redirect = co_await core.names.load(given);
  if (!entry->pin() || (redirect->newest() && !redirect->pin()))
    co_return Error{Fault::kOverloaded, "too many names are pinned for --memory and --capacity"};
  std::function<void()> work = [&] { core.store.commit(); };
  co_await core.disk.run(std::move(work));
  co_return Status();
}

Task<Status> Prefetch::run() {
  v1::ReadRequest read;
  read.set_name(order_.name());
  *read.mutable_headers() = order_.headers();
  auto request = request_from(read);
  if (!request) co_return request.error();
  request_ = *std::move(request);
  request_.keep_version = true;
  pacer_.set_rate(order_.bytes_per_second());

  Core& core = cache_.core();
  std::shared_ptr<void> hold;
  NameRef entry;
  store::ObjectId id = 0;
  for (unsigned pass = 0; pass < kMostPasses; ++pass) {
    Result<Reply> reply = co_await open(pass == 0 && order_.refresh());
    if (!reply) co_return reply.error();
    const store::ObjectPtr object = reply->object;
    hold = core.store.hold(object);
    if (order_.pin() && reply->size && !hold) co_return no_room_for(*reply->size);
    const Status fetched = co_await fetch_gaps(*reply);
    if (!fetched) co_return fetched;
    if (!hold) hold = core.store.hold(object);
    if (order_.pin() && !hold) co_return no_room_for(progress_.size());
    entry = reply->body->entry();
    id = object->id();
    progress_.set_cached_bytes(object->held());
    // A content ID only borrows its object, which would go with its URL's next version.
    if (order_.pin() && is_content_id(entry->name())) core.store.share(*object);
    if (object->complete() || !hold) break;
  }
  while (order_.has_size() && !cancelled_ && core.hasher.has_queued(id)) {
    core.hasher.hurry();
    co_await sleep_for(10ms);
  }
  if (!order_.pin()) co_return Status();
  co_return co_await pin(entry);
}

}  // namespace tiercache::admin
