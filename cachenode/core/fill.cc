#include "cachenode/core/fill.h"

#include <algorithm>

#include "cachenode/core/core.h"
#include "cachenode/log.h"
#include "common/name.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr Millis kLinger = 1s;
constexpr Millis kLongestRunAlone = 3s;
// Read ahead and on its way together. A parent may exceed its credit by a block.
constexpr uint64_t kMostAhead = 2 * Fill::kReadAhead - kBlockSize;
// What the store refuses is lost if the client gives up.
constexpr uint64_t kReadAheadUnstored = 2 * kBlockSize;
constexpr Millis kLongestWaitForDisk = 2s;
constexpr uint64_t kWindow = Fill::kReadAhead + 2 * kMiB;
constexpr size_t kMostWindowPieces = 1024;
constexpr size_t kMostSources = 4096;
// A reader that is further ahead of a fill than this is better served by a request of its own.
constexpr uint64_t kWorthWaitingFor = kMiB;
// Ending a transfer early costs its connection.
constexpr uint64_t kWorthFinishing = kBlockSize;
// While others wait for its place, a fill stores this much beyond its followers and then ends.
// They start another when they have caught up.
constexpr uint64_t kTurn = 2 * kMiB;
constexpr uint64_t kSmallestWindowWatched = 16 * kKiB;
// Before each attempt that follows one without progress.
constexpr std::array<Millis, 4> kRetryDelays{0ms, 100ms, 500ms, 2s};

bool worth_retrying(Fault fault) {
  return fault == Fault::kUnavailable || fault == Fault::kTimeout || fault == Fault::kDamaged ||
         fault == Fault::kOverloaded;
}

}  // namespace

Fill::Fill(Core& core, Subject subject, ByteRange range)
    : core_(core),
      subject_(std::move(subject)),
      lease_(subject_.variant.object),
      begin_(range.begin),
      position_(range.begin),
      end_(range.end),
      demand_(range.begin) {}

Task<void> Fill::run(std::shared_ptr<Fill> fill) {
  Status status;
  try {
    status = co_await fill->transfer();
  } catch (const std::exception& error) {
    status = Error{Fault::kLocal, error.what()};
  }
  fill->finish(status);
  // The rest of a crowd may be a moment behind, with only the window to read from.
  if (status && fill->subject_.entry && fill->lease_->first_gap({fill->begin_, fill->position_}) &&
      !fill->core_.store.short_of_memory()) {
    co_await sleep_for(50ms);
  }
  fill->core_.fills.remove(*fill);
  fill->core_.admission.advance();
  if (fill->position_ - fill->begin_ < kSmallestWindowWatched) co_return;
  // Slow followers keep a fill, and with it its window, long after it has ended.
  const std::weak_ptr<Fill> ended = fill;
  for (Millis pause = 50ms; fill.use_count() > 1; pause = std::min(2 * pause, kLinger)) {
    if (fill->core_.store.short_of_memory()) {
      const std::lock_guard lock(fill->mutex_);
      fill->trim_window(/*frugal=*/true);
      if (fill->window_.empty()) break;
    }
    fill.reset();
    co_await sleep_for(pause);
    fill = ended.lock();
  }
}

Task<Status> Fill::transfer() {
  const Binding& binding = *subject_.variant.binding;
  // Asking again for something that is not a plain file might repeat an action.
  const bool resumable = subject_.request->is_read() && binding.status == 200 &&
                         (subject_.entry || binding.has_validator);
  size_t failures = 0;
  while (true) {
    const uint64_t allowance = co_await wait_for_demand();
    if (allowance == 0) co_return Status();
    Status status;
    if (!stream_) status = co_await reconnect();
    if (status) {
      stream_->allow(allowance);
      Result<Chunk> chunk = co_await stream_->next();
      if (chunk && !chunk->bytes.empty()) {
        if (stream_range_.begin + chunk->bytes.size() > position_) failures = 0;
        if (const Millis owed = core_.pacer.charge(chunk->bytes.size()); owed > 0ms)
          co_await sleep_for(owed);
        accept(*std::move(chunk));
        continue;
      }
      if (chunk && !lease_->size()) {
        store_pending();
        core_.store.set_size(*lease_, position_);
        co_return Status();
      }
      status = chunk ? Error{Fault::kUnavailable, "upstream sent only part of the range"}
                     : chunk.error();
      if (status.error().fault == Fault::kChanged && subject_.entry)
        subject_.entry->unbind(*lease_);
    } else if (subject_.request->relayed) {
      worth_asking_again_ = false;  // the child will, and attempts would multiply with each tier
    }
    const bool parent_gave_up = stream_ && stream_->failed_further_up();
    stream_.reset();
    store_pending();
    const Fault fault = status.error().fault;
    // A stall has cost much time already. A parent that gave up has made its own attempts, and
    // they would multiply with each tier.
    if (fault == Fault::kTimeout || parent_gave_up) failures += parent_gave_up ? 2 : 1;
    if (!resumable || !worth_asking_again_ || !worth_retrying(fault) ||
        failures >= kRetryDelays.size()) {
      co_return status;
    }
    log::debug("resuming {} at {}: {}", redacted(subject_.request->name), position_,
               status.error().message);
    core_.accounting.count(Event::kFillsResumed);
    co_await sleep_for(kRetryDelays[failures++]);
  }
}

// Succeeds if the answer has this version's bytes, and they may be kept as the subject's are.
Status Fill::vet(Result<Answer>& answer, uint64_t generation) {
  if (!answer && answer.error().fault != Fault::kChanged) return answer.error();
  const auto rebuffed = [&](Rebuff why, Fault fault) {
    const std::lock_guard lock(mutex_);
    rebuff_ = why;
    const Binding& reply = answer->binding;
    return Error{fault, reply.status == 200
                            ? "the origin does not let the rest of the file be shared"
                            : "the origin answered " + std::to_string(reply.status)};
  };
  if (answer && is_outage(answer->binding.status)) {
    // It has been waited out already, as far as is reasonable.
    if (answer->binding.headers.has("Retry-After")) worth_asking_again_ = false;
    return rebuffed(Rebuff::kOutage, Fault::kUnavailable);
  }
  const Request& request = *subject_.request;
  const bool unshared = answer && subject_.entry && answer->binding.uncacheable;
  if (unshared && (request.demands.no_store || has_credentials(request.headers))) {
    return rebuffed(Rebuff::kPersonal, Fault::kForbidden);
  }
  if (answer && !unshared && answer->binding.same_content(*subject_.variant.binding)) return {};

  core_.accounting.count(Event::kVersionChanges);
  if (subject_.entry) subject_.entry->unbind(*lease_);
  // The answer is the start of the new version, which this fill's followers will want next.
  const Variant next = answer && subject_.entry
                           ? core_.adopt(*subject_.entry, *answer, nullptr, generation)
                           : Variant();
  if (next && answer->body) {
    core_.fills.adopt({subject_.request, subject_.entry, next}, *answer, answer->range.begin);
  }
  return Error{Fault::kChanged, "the file changed at its origin during the transfer"};
}

Task<Status> Fill::reconnect() {
  const BindingPtr& binding = subject_.variant.binding;
  Request request = *subject_.request;
  request.content_id = binding->version;
  request.known = binding;
  request.demands = Demands{.no_store = request.demands.no_store};
  {
    const std::lock_guard lock(mutex_);
    ++attempts_;
    connected_ = false;
    rebuff_ = Rebuff::kNone;
    request.range = RangeSpec::of({position_, end_});
  }
  const uint64_t generation = subject_.entry ? subject_.entry->generation() : 0;
  Result<Answer> answer = co_await core_.ask(std::move(request));
  if (Status usable = vet(answer, generation); !usable) co_return usable;
  const std::lock_guard lock(mutex_);
  if (!answer->body || answer->range.begin > position_) {
    co_return Error{Fault::kUnavailable, "upstream did not send the range that was asked for"};
  }
  // Bytes that come unasked are worth keeping, since they cannot be asked for alone.
  if (!answer->binding.ranged && position_ == begin_) {
    begin_ = position_ = answer->range.begin;
    end_ = std::max(end_, answer->range.end);
  }
  stream_ = std::move(answer->body);
  stream_range_ = answer->range;
  hops_ = std::move(answer->hops);
  connected_ = true;
  wake_followers();
  co_return Status();
}

// Returns how many bytes may be on their way; 0 once the fill is complete or abandoned.
Task<uint64_t> Fill::wait_for_demand() {
  // A disk that is stuck is waited for once. Then bytes pass through until it has caught up.
  while (subject_.entry && core_.store.congested() && waited_for_disk_ < kLongestWaitForDisk) {
    co_await sleep_for(2ms);
    waited_for_disk_ += 2ms;
  }
  if (!core_.store.congested()) waited_for_disk_ = 0ms;
  for (bool lingered = false;;) {
    const bool frugal = core_.store.short_of_memory();
    const uint64_t share = core_.allowance();
    {
      const std::lock_guard lock(mutex_);
      // What a client gave up on is seldom wanted by the next, who can ask for it in any case.
      const bool given_up = subject_.variant.binding->ranged && demand_ > begin_ &&
                            end_ - std::min(position_, end_) > kWorthFinishing;
      const bool abandoned =
          seats_.empty() && (lingered || given_up || !subject_.entry ||
                             std::chrono::steady_clock::now() - last_left_ > kLongestRunAlone);
      const uint64_t ahead = position_ - std::min(position_, demand_);
      // The store has what it has read ahead, and the rest can be asked for later.
      const bool giving_way =
          core_.admission.crowded() && subject_.entry && subject_.variant.binding->ranged &&
          !lease_->first_gap(
              {position_ - ahead, std::max(position_ - ahead, block_begin(position_))});
      if (giving_way) trim_window(frugal);
      if (position_ >= end_ || abandoned || (giving_way && ahead >= kTurn)) {
        end_ = position_;
        co_return 0;
      }
      paused_ = !giving_way && ahead >= (frugal ? 1 : read_ahead_);
      // The further ahead it is, the less it needs on its way to hide the link's delay.
      if (!paused_) {
        co_return std::clamp(kMostAhead - std::min(2 * ahead, kMostAhead), kBlockSize, share);
      }
      if (lingered) trim_window(frugal);
    }
    const bool woken = co_await demand_changed_.wait(kLinger);
    lingered = !woken;
  }
}

void Fill::accept(Chunk chunk) {
  const uint64_t offset =
      std::exchange(stream_range_.begin, stream_range_.begin + chunk.bytes.size());
  if (stream_range_.begin <= position_) return;  // a repeat, from an origin that ignores ranges
  Bytes bytes =
      std::move(chunk.bytes).sub(position_ - offset, lease_->size().value_or(kNoEnd) - position_);
  if (!pending_.bytes.try_extend(bytes)) {
    store_pending();
    pending_ = {position_, bytes};
  }
  const uint64_t reached = position_ + bytes.size();
  // Stored before followers hear of it, so that a client's next request finds it.
  if (reached % kBlockSize == 0 || reached >= stream_range_.end) store_pending();
  if (subject_.entry && reached == lease_->size()) {
    core_.hasher.offer(subject_.entry->name(), subject_.variant);
  }
  const bool frugal = core_.store.short_of_memory();

  const std::lock_guard lock(mutex_);
  if (reached % kBlockSize == 0)
    read_ahead_ = lease_->find(reached - 1) ? kReadAhead : kReadAheadUnstored;
  if (sources_.empty() ||
      (sources_.back().second != chunk.found_at && sources_.size() < kMostSources)) {
    sources_.emplace_back(position_, chunk.found_at);
  }
  if (window_.empty() || !window_.back().bytes.try_extend(bytes)) {
    window_.push_back({position_, std::move(bytes)});
  }
  position_ = reached;
  // What the fastest follower has yet to take always stays.
  while (
      window_.size() > 1 && window_[1].offset <= demand_ &&
      (frugal || position_ - window_[1].offset >= kWindow || window_.size() > kMostWindowPieces)) {
    window_.pop_front();
  }
  wake_followers();
}

void Fill::store_pending() {
  const Piece piece = std::exchange(pending_, {});
  if (subject_.entry && !piece.bytes.empty())
    core_.store.write(lease_.get(), piece.offset, piece.bytes);
}

void Fill::finish(const Status& status) {
  stream_.reset();
  store_pending();
  if (subject_.entry && !lease_->size()) subject_.entry->unbind(*lease_);
  if (subject_.entry && lease_->size()) {
    if (!subject_.variant.binding->size) {
      subject_.entry->update(*lease_, [&](Variant& variant) {
        Binding sized = *variant.binding;
        sized.size = lease_->size();
        variant.binding = std::make_shared<const Binding>(std::move(sized));
      });
    }
    core_.hasher.offer(subject_.entry->name(), subject_.variant);
  }
  if (!status && status.error().fault != Fault::kChanged) {
    log::warning("could not fetch {}: {}", redacted(subject_.request->name),
                 status.error().message);
  }
  const std::lock_guard lock(mutex_);
  finished_ = true;
  if (!status) failure_ = status.error();
  wake_followers();
}

bool Fill::reaches(uint64_t offset) const {
  return offset >= window_begin() && (offset < position_ || (!finished_ && offset < end_));
}

// While followers keep it waiting, it lets go of what they can read from the store.
void Fill::trim_window(bool frugal) {
  for (; !window_.empty(); window_.pop_front()) {
    const Piece& piece = window_.front();
    const ByteRange range{piece.offset, piece.offset + piece.bytes.size()};
    const bool stored =
        (subject_.variant.binding->ranged || finished_) && !lease_->first_gap(range);
    // The block that is arriving takes its memory in any case.
    const bool arriving = !finished_ && range.end > block_begin(position_);
    if (!stored && (arriving || !frugal || range.end > demand_)) break;
  }
}

void Fill::wake_followers() {
  for (Seat& seat : seats_) {
    if (std::exchange(seat.waiting, false)) seat.wakeup.notify();
  }
}

Follower::Follower(std::shared_ptr<Fill> fill, uint64_t offset, bool started_it)
    : fill_(std::move(fill)), started_it_(started_it) {
  const std::lock_guard lock(fill_->mutex_);
  seat_ = fill_->seats_.emplace(fill_->seats_.end());
  joined_at_ = started_it ? 0 : fill_->position_;
  attempts_before_ = fill_->attempts_;
  fill_->demand_ = std::max(fill_->demand_, offset);
}

Follower::~Follower() {
  const std::lock_guard lock(fill_->mutex_);
  fill_->seats_.erase(seat_);
  fill_->last_left_ = std::chrono::steady_clock::now();
  if (fill_->seats_.empty() && fill_->paused_) fill_->demand_changed_.notify();
}

Bytes Follower::take(uint64_t offset) {
  const std::lock_guard lock(fill_->mutex_);
  if (offset < fill_->end_) fill_->demand_ = std::max(fill_->demand_, offset);
  // Waking the fill for every block would cost more than it gains.
  if (fill_->paused_ && offset + fill_->read_ahead_ / 2 >= fill_->position_) {
    fill_->paused_ = false;
    fill_->demand_changed_.notify();
  }
  if (offset < fill_->window_begin() || offset >= fill_->position_) return {};
  const auto piece = std::partition_point(fill_->window_.begin(), fill_->window_.end(),
                                          [&](const auto& held) { return held.offset <= offset; }) -
                     1;
  return piece->bytes.sub(offset - piece->offset);
}

ByteRange Follower::brought() const {
  const std::lock_guard lock(fill_->mutex_);
  return {std::min(std::max(joined_at_, fill_->begin_), fill_->position_), fill_->position_};
}

std::optional<Tier> Follower::source_of(uint64_t offset) const {
  const std::lock_guard lock(fill_->mutex_);
  if (offset < std::max(joined_at_, fill_->begin_) || offset >= fill_->position_)
    return std::nullopt;
  return (std::partition_point(fill_->sources_.begin(), fill_->sources_.end(),
                               [&](const auto& source) { return source.first <= offset; }) -
          1)
      ->second;
}

bool Follower::expects(uint64_t offset) const {
  const std::lock_guard lock(fill_->mutex_);
  return fill_->reaches(offset);
}

std::optional<Error> Follower::failure_before(uint64_t offset) const {
  const std::lock_guard lock(fill_->mutex_);
  if (fill_->rebuff_ == Fill::Rebuff::kPersonal && !started_it_) return std::nullopt;
  return offset >= fill_->position_ && offset < fill_->end_ ? fill_->failure_ : std::nullopt;
}

bool Follower::rebuffed() const {
  const std::lock_guard lock(fill_->mutex_);
  return fill_->rebuff_ != Fill::Rebuff::kNone;
}

bool Follower::failure_predates_it() const {
  const std::lock_guard lock(fill_->mutex_);
  return !started_it_ && fill_->attempts_ == attempts_before_ && fill_->failure_ &&
         worth_retrying(fill_->failure_->fault) && fill_->rebuff_ == Fill::Rebuff::kNone;
}

std::vector<Hop> Follower::hops() const {
  const std::lock_guard lock(fill_->mutex_);
  return fill_->hops_;
}

Task<bool> Follower::wait_for(uint64_t offset, Millis patience) { return wait(offset, patience); }
Task<bool> Follower::wait_until_connected(Millis patience) { return wait(std::nullopt, patience); }

Task<bool> Follower::wait(std::optional<uint64_t> offset, Millis patience) {
  for (bool woken = true;;) {
    {
      const std::lock_guard lock(fill_->mutex_);
      const bool arrived =
          offset ? *offset < fill_->position_ || *offset >= fill_->end_ : fill_->connected_;
      if (arrived || fill_->finished_ || (!offset && fill_->position_ > fill_->begin_))
        co_return true;
      if (!woken && !fill_->connected_) co_return false;
      seat_->waiting = true;
    }
    const Millis timeout = started_it_ ? Wakeup::kForever : patience;
    woken = co_await seat_->wakeup.wait(timeout);
  }
}

std::unique_ptr<Follower> Fills::join(const Subject& subject, ByteRange gap) {
  const std::lock_guard lock(mutex_);
  return join_locked(subject, gap);
}

std::unique_ptr<Follower> Fills::join_locked(const Subject& subject, ByteRange gap) {
  const auto found = by_object_.find(subject.variant.object.get());
  if (found == by_object_.end()) return nullptr;
  const bool ranged = subject.variant.binding->ranged;
  for (const auto& fill : found->second) {
    {
      const std::lock_guard lock(fill->mutex_);
      const bool soon =
          ranged ? gap.begin <= fill->position_ + kWorthWaitingFor : gap.end <= fill->end_;
      if (!fill->reaches(gap.begin) || !soon || fill->failure_) continue;
    }
    return std::make_unique<Follower>(fill, gap.begin, false);
  }
  return nullptr;
}

std::unique_ptr<Follower> Fills::join_or_start(const Subject& subject, ByteRange gap, bool alone) {
  const std::lock_guard lock(mutex_);
  if (auto follower = alone ? nullptr : join_locked(subject, gap)) return follower;
  // It would soon have to give way, and waste what was on the link.
  if (core_.admission.crowded() && subject.entry && subject.variant.binding->ranged) {
    gap.end = std::min(gap.end, block_begin(gap.begin) + kTurn);
  }
  const auto others = by_object_.find(subject.variant.object.get());
  if (subject.variant.binding->ranged && others != by_object_.end()) {
    // No two fills fetch the same bytes: this one stops where another began, or the reverse.
    for (const auto& other : others->second) {
      const std::lock_guard other_lock(other->mutex_);
      if (other->finished_) continue;
      const uint64_t ahead = other->window_begin();
      if (ahead > gap.begin) gap.end = std::min(gap.end, ahead);
      if (other->position_ < gap.begin && gap.end >= other->end_) {
        other->end_ = std::min(other->end_, gap.begin);
        other->wake_followers();
      }
    }
  }
  return launch_locked(std::make_shared<Fill>(core_, subject, gap), gap.begin);
}

std::unique_ptr<Follower> Fills::adopt(const Subject& subject, Answer& answer, uint64_t offset) {
  const auto fill = std::make_shared<Fill>(core_, subject, answer.range);
  fill->stream_ = std::move(answer.body);
  fill->stream_range_ = answer.range;
  fill->connected_ = true;
  const std::lock_guard lock(mutex_);
  return launch_locked(fill, offset);
}

std::unique_ptr<Follower> Fills::launch_locked(const std::shared_ptr<Fill>& fill, uint64_t offset) {
  by_object_[fill->lease_.get().get()].push_back(fill);
  ++count_;
  spawn(this_loop(), Fill::run(fill));
  return std::make_unique<Follower>(fill, offset, true);
}

std::vector<Fills::Progress> Fills::progress() {
  std::vector<Progress> all;
  const std::lock_guard lock(mutex_);
  for (const auto& [object, fills] : by_object_) {
    for (const auto& fill : fills) {
      const std::lock_guard fill_lock(fill->mutex_);
      if (fill->finished_) continue;
      all.push_back({fill->subject_.entry,
                     {fill->begin_, std::max(fill->end_, fill->position_)},
                     fill->position_,
                     fill->seats_.size()});
      if (!fill->sources_.empty()) all.back().source = fill->sources_.back().second;
    }
  }
  return all;
}

void Fills::remove(const Fill& fill) {
  const std::lock_guard lock(mutex_);
  const auto found = by_object_.find(fill.lease_.get().get());
  std::erase_if(found->second, [&](const auto& other) { return other.get() == &fill; });
  if (found->second.empty()) by_object_.erase(found);
  --count_;
}

}  // namespace tiercache
