#include "cachenode/store/store.h"

#include <malloc.h>

#include <condition_variable>
#include <random>
#include <thread>

#include "cachenode/cpu_sharing.h"
#include "cachenode/log.h"
#include "cachenode/store/database.h"
#include "cachenode/store/history.h"
#include "cachenode/store/ledger.h"
#include "cachenode/store/pins.h"
#include "cachenode/store/ram_tier.h"
#include "cachenode/store/segment_log.h"

namespace tiercache::store {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

constexpr char kRecordPrefix = 'r';
constexpr auto kTick = 100ms;
constexpr auto kFlushInterval = 1s;
constexpr auto kHistoryInterval = 10min;
constexpr auto kPauseAfterFailure = 5s;
constexpr auto kHealingInterval = 3s;  // shorter, so that one outage is one message
// Once RAM is full, one in this many extents read from disk enters it: hot ones soon do, and a
// scan neither flushes it nor pays for copies.
constexpr unsigned kPromotionOdds = 16;

// How the two bounds are divided. The gap between data and disk is the cleaner's working room.
struct Budget {
  explicit Budget(const Store::Options& options)
      : segment(std::clamp(std::min(options.capacity / 48, options.memory / 16), kBlockSize,
                           32 * kMiB)),
        congestion(2 * segment),
        unwritten(8 * segment),
        history(std::min(options.memory / 16, options.capacity / 256)),
        index_cache(options.memory / 64),
        buffers_and_ledger(options.memory - history - index_cache),
        ledger{options.capacity / 100 * 85, options.capacity / 100 * 92, options.memory / 2,
               std::min(options.capacity / (32 * kKiB), options.memory / (8 * kKiB)),
               options.capacity / 4 * 3},
        log{options.capacity / 100 * 103, segment} {}

  uint64_t segment;
  uint64_t congestion;  // beside the segment that is being written
  uint64_t unwritten;
  uint64_t history;
  uint64_t index_cache;
  uint64_t buffers_and_ledger;
  Ledger::Limits ledger;
  SegmentLog::Limits log;
};

std::string record_key(std::string_view key) { return kRecordPrefix + std::string(key); }

// A record starts with the number of objects that it names, and their IDs.
std::vector<ObjectId> take_objects(std::string_view& record) {
  std::vector<ObjectId> objects;
  for (uint64_t left = take_number(record); left > 0 && !record.empty(); --left) {
    objects.push_back(take_number(record));
  }
  return objects;
}

}  // namespace

struct Store::State {
  State(const Options& given, std::unique_ptr<Database> opened,
        std::unique_ptr<policy::Policy> policy)
      : capacity(given.capacity),
        budget(given),
        ledger(*opened, ram, std::move(policy), budget.ledger),
        segments(*opened, ledger, budget.log),
        pins(*opened, ledger, std::min(given.memory, given.capacity) / 64),
        database(std::move(opened)) {}

  static Result<std::unique_ptr<State>> load(const Options& options);
  void maintain();
  void check(const Status& status);
  void flush();
  void balance_memory();

  const uint64_t capacity;
  const Budget budget;
  RamTier ram;
  Ledger ledger;
  SegmentLog segments;
  Pins pins;
  std::unique_ptr<Database> database;  // closes first, since its compactions consult the ledger

  std::atomic<uint64_t> damaged_extents{0};
  std::atomic<uint64_t> write_errors{0};
  std::atomic<Clock::time_point> paused_until{};
  std::atomic<Clock::time_point> empty_at{Clock::time_point::min()};
  uint64_t heap_when_trimmed = 0;

  std::mutex disk_mutex;  // held by whoever writes: it guards `segments` and commits
  std::mutex wake_mutex;
  std::condition_variable wake;
  bool stopping = false;
  std::thread maintainer;
};

Result<std::unique_ptr<Store::State>> Store::State::load(const Options& options) {
  const Budget budget(options);
  auto policy =
      policy::make(options.policy, {budget.ledger.data_bytes, options.granularity, budget.history});
  if (!policy) return policy.error();
  auto database = Database::open(options.directory, {options.capacity, budget.index_cache});
  if (!database) return database.error();
  auto state = std::make_unique<State>(options, *std::move(database), *std::move(policy));
  if (const Status status = state->ledger.load(); !status) return status.error();
  if (const Status status = state->segments.load(); !status) return status.error();
  if (const Status status = state->pins.load(); !status) return status.error();
  state->ledger.finish_loading();
  state->balance_memory();
  if (state->ledger.totals().objects == 0) state->empty_at = Clock::now();
  state->database->collect_garbage_with([&ledger = state->ledger](auto key, auto value) {
    if (!key.starts_with(kRecordPrefix)) return false;
    const std::vector<ObjectId> objects = take_objects(value);
    return !objects.empty() && std::none_of(objects.begin(), objects.end(),
                                            [&](ObjectId id) { return ledger.find(id); });
  });
  return state;
}

void Store::State::check(const Status& status) {
  if (status) return;
  ++write_errors;
  if (paused_until.exchange(Clock::now() + kPauseAfterFailure) < Clock::now()) {
    log::error("the store cannot write, so misses pass through: {}", status.error().message);
  }
}

void Store::State::flush() {
  const std::lock_guard lock(disk_mutex);
  // Counted beforehand, so that busy writers cannot keep this going.
  for (uint64_t left = ledger.unwritten_bytes() / budget.segment + 1; left > 0; --left) {
    check(segments.write_next());
  }
  check(database->commit());
  check(save_history(*database, ledger.history()));
}

void Store::State::balance_memory() {
  const uint64_t limit = budget.buffers_and_ledger -
                         std::min(ledger.totals().memory_bytes, budget.ledger.memory_bytes);
  ram.set_limit(limit);
  ram.shrink();
  release_spare_buffers(limit + 8 * kMiB);
}

void Store::State::maintain() {
  pthread_setname_np(pthread_self(), "store");
  work_in_background();
  auto flushed = Clock::now();
  auto history_saved = flushed;
  auto next_healing = flushed;
  uint64_t admitted = 0;
  const auto has_segment = [&] { return ledger.unwritten_bytes() >= budget.segment; };
  while (true) {
    {
      std::unique_lock lock(wake_mutex);
      wake.wait_for(lock, kTick, [&] { return stopping || has_segment(); });
      if (stopping) return;
    }
    ledger.tidy();
    balance_memory();
    const std::lock_guard lock(disk_mutex);
    const bool due = Clock::now() - flushed >= kFlushInterval;
    if (due || has_segment()) check(segments.write_next());
    if (!due) continue;
    flushed = Clock::now();
    const uint64_t now_admitted = ledger.totals().admitted_bytes;
    if (flushed >= next_healing) {
      const bool was_writable = database->writable();
      const Status healed = database->heal([this] {
        empty_at = Clock::now();
        ledger.retire_all();
      });
      if (healed && !was_writable) paused_until = Clock::time_point();
      if (!healed) next_healing = flushed + kHealingInterval;
      check(healed);
    }
    const bool idle = std::exchange(admitted, now_admitted) == now_admitted;
    check(segments.tidy(idle));
    if (flushed - history_saved >= kHistoryInterval) {
      check(save_history(*database, ledger.history()));
      history_saved = flushed;
    }
    check(database->commit());
    // Memory that small objects have left on the heap is of no use to the pool of blocks.
    if (const size_t unused = mallinfo2().fordblks; unused > heap_when_trimmed + 32 * kMiB) {
      malloc_trim(8 * kMiB);
      heap_when_trimmed = unused;
    } else {
      heap_when_trimmed = std::min<uint64_t>(heap_when_trimmed, unused);
    }
  }
}

Result<std::unique_ptr<Store>> Store::open(const Options& options) {
  if (options.capacity < kMinCapacity || options.memory < kMinMemory) {
    return invalid("the store needs at least 8 MiB each of capacity and memory");
  }
  auto state = State::load(options);
  if (state) return std::unique_ptr<Store>(new Store(*std::move(state)));
  return Error{state.error().fault, "cannot open the store: " + state.error().message};
}

Store::Store(std::unique_ptr<State> state) : state_(std::move(state)) {
  prepare_buffers(state_->budget.congestion + state_->budget.segment);
  state_->maintainer = std::thread([this] { state_->maintain(); });
}

Store::~Store() {
  {
    const std::lock_guard lock(state_->wake_mutex);
    state_->stopping = true;
  }
  state_->wake.notify_one();
  state_->maintainer.join();
  flush();
}

ObjectPtr Store::create(policy::Key key, std::optional<uint64_t> size) {
  return state_->ledger.create(key, size);
}
ObjectPtr Store::find(ObjectId id) const { return state_->ledger.find(id); }
void Store::set_size(Object& object, uint64_t size) { state_->ledger.set_size(object, size); }
void Store::share(Object& object) { state_->ledger.share(object); }
void Store::retire(const ObjectPtr& object) { state_->ledger.retire(object); }

std::shared_ptr<void> Store::hold(const ObjectPtr& object) {
  if (!state_->ledger.pin(*object)) return nullptr;
  return {this, [object](Store* self) { self->state_->ledger.unpin(*object); }};
}
bool Store::pin(const std::string& name) { return state_->pins.add(name); }
void Store::objects_changed(const std::string& name, const std::vector<ObjectId>& objects) {
  state_->pins.follow(name, objects);
}
uint64_t Store::unpin(const std::string& name, bool is_prefix) {
  return state_->pins.remove(name, is_prefix);
}

void Store::write(const ObjectPtr& object, uint64_t offset, const Bytes& bytes) {
  Ledger& ledger = state_->ledger;
  if (Clock::now() < state_->paused_until.load() || !state_->database->writable()) return;
  for (size_t done = 0; done < bytes.size();) {
    if (ledger.unwritten_bytes() > state_->budget.unwritten) break;
    const Bytes part = bytes.sub(done, block_end(offset + done) - (offset + done));
    ledger.write(object, offset + done, part);
    done += part.size();
  }
  if (ledger.unwritten_bytes() >= state_->budget.segment) state_->wake.notify_one();
}

bool Store::congested() const {
  return state_->ledger.unwritten_bytes() > state_->budget.congestion;
}
bool Store::short_of_memory() const {
  state_->ram.shrink();
  return state_->ram.exhausted();
}

Bytes Store::peek(const Object& object, uint64_t offset) {
  const auto extent = object.find(offset);
  if (!extent) return {};
  Bytes bytes = state_->ram.get(object.id(), extent->range.begin);
  if (bytes.size() != extent->range.size()) return {};
  return std::move(bytes).sub(offset - extent->range.begin);
}

Bytes Store::read(const Object& object, uint64_t offset, Access access) {
  thread_local std::minstd_rand dice;
  // An extent can move between the look-up and the read; then it is looked up again.
  while (const auto extent = object.find(offset)) {
    if (Bytes bytes = peek(object, offset); !bytes.empty()) return bytes;
    const uint64_t begin = extent->range.begin;
    auto bytes = state_->database->read_extent(extent->segment, object.id(), begin,
                                               access != Access::kInstant);
    if (bytes && bytes->size() == extent->range.size()) {
      if (access != Access::kBackground && (!state_->ram.full() || dice() % kPromotionOdds == 0)) {
        state_->ram.put(object.id(), begin, Bytes::copy_of(bytes->view()), /*pinned=*/false);
      }
      return std::move(*bytes).sub(offset - begin);
    }
    if (access == Access::kInstant) break;
    if (state_->ledger.lose(object.id(), *extent)) {
      ++state_->damaged_extents;
      log::warning("dropped {} damaged bytes: {}", extent->range.size(),
                   bytes ? "wrong length" : bytes.error().message);
      break;
    }
  }
  return {};
}

void Store::requested(const policy::Request& request) {
  state_->ledger.note(request, std::nullopt);
}
void Store::finished(const policy::Request& request, uint64_t sent_bytes) {
  state_->ledger.note(request, sent_bytes);
}
void Store::replicas_changed(policy::Key key, ByteRange range, int change) {
  state_->ledger.replicas_changed(key, range, change);
}

void Store::put_record(std::string_view key, const std::vector<ObjectId>& objects,
                       std::string_view value) {
  std::string record;
  if (!value.empty()) {
    append_number(record, objects.size());
    for (const ObjectId id : objects) append_number(record, id);
    record += value;
  }
  state_->database->put(record_key(key), std::move(record));
}

std::optional<std::string> Store::record(std::string_view key, bool may_block) const {
  const auto record = state_->database->get(record_key(key), may_block);
  if (!record) return std::nullopt;
  std::string_view value = *record;
  take_objects(value);
  return std::string(value);
}

void Store::scan_records(std::string_view prefix, std::string_view first,
                         const std::function<bool(std::string_view, std::string_view)>& visit) {
  commit();
  const Status status =
      state_->database->scan(record_key(prefix), record_key(first), [&](auto key, auto value) {
        take_objects(value);
        return visit(key.substr(1), value);
      });
  if (!status) log::warning("cannot read part of the index: {}", status.error().message);
}

void Store::commit() {
  const std::lock_guard lock(state_->disk_mutex);
  state_->check(state_->database->commit());
}

void Store::flush() {
  state_->ledger.tidy();
  state_->flush();
}

bool Store::was_empty_within(Millis time) const {
  return state_->empty_at.load() > Clock::now() - time;
}

Store::Stats Store::stats() const {
  const Ledger::Totals totals = state_->ledger.totals();
  return {.capacity_bytes = state_->capacity,
          .data_limit_bytes = state_->budget.ledger.data_bytes,
          .live_bytes = totals.live_bytes,
          .disk_bytes = state_->segments.disk_bytes(),
          .index_memory_bytes = totals.memory_bytes,
          .objects = totals.objects,
          .admitted_bytes = totals.admitted_bytes,
          .refused_bytes = totals.refused_bytes,
          .written_bytes = state_->segments.written_bytes(),
          .evicted_bytes = totals.evicted_bytes,
          .evictions = totals.evictions,
          .damaged_extents = state_->damaged_extents,
          .write_errors = state_->write_errors,
          .pinned_names = state_->pins.count(),
          .pinned_bytes = totals.pinned_bytes,
          .pin_limit_bytes = state_->budget.ledger.pinned_bytes};
}

}  // namespace tiercache::store
