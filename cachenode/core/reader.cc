#include "cachenode/core/reader.h"

#include "cachenode/core/core.h"
#include "cachenode/core/lookup.h"

namespace tiercache {
namespace {

constexpr unsigned kMostSwitches = 4;
constexpr unsigned kMostFillsWithoutProgress = 8;

bool may_switch(const Subject& subject) {
  const Request& request = *subject.request;
  return request.is_read() && !request.relayed && !request.keep_version &&
         request.content_id.empty() && subject.variant.binding->status == 200;
}

}  // namespace

Reader::Reader(Core& core, Subject subject, ByteRange wanted, std::unique_ptr<Follower> follower)
    : core_(core),
      subject_(std::move(subject)),
      lease_(subject_.variant.object),
      follower_(std::move(follower)),
      switches_left_(may_switch(subject_) ? kMostSwitches : 0) {
  if (follower_ && switches_left_ > 0) delivered_sum_.emplace();
  if (!subject_.entry) return;
  const double seconds = std::chrono::duration<double>(now().time_since_epoch()).count();
  access_ = {lease_->key(),
             lease_->size().value_or(0),
             wanted,
             follower_ ? lease_->held(wanted) : wanted.size(),
             subject_.request->client,
             seconds};
  if (!lease_->size()) access_->range = {};
  core_.store.requested(*access_);
}

Reader::~Reader() {
  if (!access_) return;
  uint64_t sent = 0;
  for (const ByteRange& range : delivered_) sent += range.intersect(access_->range).size();
  core_.store.finished(*access_, sent);
}

Chunk Reader::attribute(Bytes bytes, uint64_t offset) const {
  const auto source = follower_ && !bytes.empty() ? follower_->source_of(offset) : std::nullopt;
  return {std::move(bytes), source.value_or(core_.options.tier)};
}

Chunk Reader::from_memory(uint64_t offset) {
  Bytes bytes = follower_ ? follower_->take(offset) : Bytes();
  if (bytes.empty()) bytes = core_.store.peek(*lease_, offset);
  return attribute(std::move(bytes), offset);
}

Chunk Reader::deliver(Chunk chunk, ByteRange rest) {
  if (chunk.bytes.empty()) return chunk;
  chunk.bytes = std::move(chunk.bytes).sub(0, rest.size());
  const ByteRange fresh{std::max(rest.begin, delivered_.empty() ? 0 : delivered_.back().end),
                        rest.begin + chunk.bytes.size()};
  if (fresh.empty()) return chunk;
  if (delivered_sum_) delivered_sum_->update(chunk.bytes.view().substr(fresh.begin - rest.begin));
  if (!delivered_.empty() && delivered_.back().end == fresh.begin) {
    delivered_.back().end = fresh.end;
  } else {
    delivered_.push_back(fresh);
  }
  return chunk;
}

Chunk Reader::peek(ByteRange rest) { return deliver(from_memory(rest.begin), rest); }

Task<Result<Chunk>> Reader::read(ByteRange rest) {
  while (true) {
    Result<Chunk> chunk = co_await fetch(rest);
    if (chunk) co_return deliver(*std::move(chunk), rest);
    if (chunk.error().fault != Fault::kChanged || switches_left_ == 0) co_return chunk;
    --switches_left_;
    const Status switched = co_await switch_version(rest);
    if (!switched) co_return switched.error();
  }
}

Task<Result<Chunk>> Reader::fetch(ByteRange rest) {
  const uint64_t offset = rest.begin;
  const Millis patience = subject_.request->relayed ? kRelayPatience : Wakeup::kForever;
  bool alone = false;
  bool tried_again = false;
  for (unsigned fills = 0; fills < kMostFillsWithoutProgress;) {
    const uint64_t size = lease_->size().value_or(kNoEnd);
    if (offset >= size) co_return Chunk();
    if (Chunk chunk = from_memory(offset); !chunk.bytes.empty()) co_return chunk;
    if (lease_->find(offset)) {
      Bytes bytes = core_.store.read(*lease_, offset, store::Store::Access::kInstant);
      std::function<void()> work = [&] { bytes = core_.store.read(*lease_, offset); };
      if (bytes.empty()) co_await core_.disk.run(std::move(work));
      if (!bytes.empty()) co_return attribute(std::move(bytes), offset);
    } else if (follower_ && !alone && follower_->expects(offset)) {
      const bool answered = co_await follower_->wait_for(offset, patience);
      alone = !answered;
    } else if (auto failure = follower_ ? follower_->failure_before(offset) : std::nullopt) {
      if (!follower_->failure_predates_it() || std::exchange(tried_again, true))
        co_return *std::move(failure);
      follower_ = nullptr;
    } else if (const auto gap =
                   lease_->first_gap(rest.intersect({0, lease_->size().value_or(kNoEnd)}));
               gap && gap->begin == offset) {
      if (!subject_.request->is_read()) break;
      ++fills;
      follower_ = alone ? nullptr : core_.fills.join(subject_, *gap);
      if (follower_) continue;
      const Status admitted = co_await core_.admission.wait(Admission::kPatienceMidway);
      if (!admitted) co_return admitted.error();
      follower_ = core_.fills.join_or_start(subject_, *gap, std::exchange(alone, false));
    }
  }
  co_return Error{Fault::kUnavailable, "upstream does not deliver the range that was asked for"};
}

Task<Status> Reader::checksum(const absl::InlinedVector<ByteRange, 1>& ranges, bool may_fetch,
                              RunningChecksum& sum) {
  const Error lost{Fault::kChanged, "the file changed at its origin during the transfer"};
  for (ByteRange rest : ranges) {
    while (!rest.empty()) {
      if (!may_fetch && !lease_->find(rest.begin)) co_return lost;
      const Result<Chunk> chunk = co_await fetch(rest);
      if (!chunk) co_return chunk.error();
      if (chunk->bytes.empty()) co_return lost;
      const std::string_view bytes = chunk->bytes.view().substr(0, rest.size());
      sum.update(bytes);
      rest.begin += bytes.size();
    }
  }
  co_return Status();
}

Task<Status> Reader::switch_version(ByteRange rest) {
  const Error different{Fault::kChanged, "the file changed at its origin during the transfer"};
  if (!delivered_sum_) {
    const Status summed = co_await checksum(delivered_, false, delivered_sum_.emplace());
    if (!summed) co_return summed;
  }
  auto request = std::make_shared<Request>(*subject_.request);
  // One request for all of it, since a second might meet yet another version.
  const uint64_t begin =
      delivered_.empty() ? rest.begin : std::min(delivered_.front().begin, rest.begin);
  request->range =
      RangeSpec::of({begin, rest.end >= lease_->size().value_or(kNoEnd) ? kNoEnd : rest.end});
  request->known = nullptr;
  Lookup lookup(core_, std::move(request));
  lookup.avoid_gap_requests();
  Result<Reply> reply = co_await lookup.run();
  if (!reply) co_return reply.error();
  const Binding& old = *binding();
  const Binding& current = *reply->binding;
  if (!reply->body || current.status != 200 || (old.size && current.size != old.size)) {
    co_return different;
  }
  Reader& next = *reply->body;
  RunningChecksum sum;
  const Status summed = co_await next.checksum(delivered_, true, sum);
  if (!summed) co_return summed;
  if (sum != *delivered_sum_) co_return different;
  core_.accounting.count(Event::kVersionSwitches);
  std::swap(subject_, next.subject_);
  std::swap(lease_, next.lease_);
  std::swap(follower_, next.follower_);
  co_return Status();
}

}  // namespace tiercache
