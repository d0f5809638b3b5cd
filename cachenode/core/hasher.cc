#include "cachenode/core/hasher.h"

#include "cachenode/core/sizes.h"
#include "cachenode/cpu_sharing.h"
#include "cachenode/log.h"
#include "common/hash.h"
#include "common/name.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostJobs = 4096;
constexpr auto kSignOfABusyCpu = 1ms;
constexpr auto kPause = 100ms;
constexpr auto kLongestDelay = 5s;
constexpr uint64_t kSmallestFileForTorrents = 16 * kKiB;

}  // namespace

Hasher::Hasher(store::Store& store, Names& names, Accounting& accounting)
    : store_(store), names_(names), accounting_(accounting), thread_([this] { run(); }) {}

Hasher::~Hasher() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void Hasher::offer(const std::string& name, const Variant& variant) {
  if (variant.hashed || !variant.binding->shareable || variant.object->retired() ||
      !variant.object->complete()) {
    return;
  }
  const std::unique_lock lock(mutex_);
  if (jobs_.size() >= kMostJobs || !queued_.insert(variant.object->id()).second) return;
  jobs_.push_back({name, variant, Clock::now()});
  wake_.notify_one();
}

void Hasher::hurry() {
  const std::lock_guard lock(mutex_);
  hurried_ = Clock::now();
  wake_.notify_one();
}

bool Hasher::idle() const {
  const std::lock_guard lock(mutex_);
  return queued_.empty();
}

bool Hasher::has_queued(store::ObjectId object) const {
  const std::lock_guard lock(mutex_);
  return queued_.contains(object);
}

void Hasher::run() {
  pthread_setname_np(pthread_self(), "hasher");
  work_in_background();
  std::unique_lock lock(mutex_);
  while (true) {
    wake_.wait(lock, [&] { return stopping_ || !jobs_.empty(); });
    if (stopping_) return;
    const Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    if (const auto digest = digest_of(job)) publish(job, *digest);
    lock.lock();
    queued_.erase(job.variant.object->id());
  }
}

void Hasher::give_way(const Job& job) {
  std::unique_lock lock(mutex_);
  wake_.wait_for(lock, kPause, [&] {
    const auto time = Clock::now();
    return stopping_ || time - hurried_ < kPause || time - job.offered > kLongestDelay ||
           jobs_.size() > kMostJobs / 2;
  });
}

std::optional<std::string> Hasher::digest_of(const Job& job) {
  const store::Object& object = *job.variant.object;
  Digest digest;
  for (uint64_t offset = 0; offset < *object.size();) {
    const Bytes bytes =
        stopping_ ? Bytes() : store_.read(object, offset, store::Store::Access::kBackground);
    if (bytes.empty()) return std::nullopt;
    const auto began = Clock::now();
    const auto used = offer_cpu();
    digest.update(bytes.view());
    const auto worked = offer_cpu() - used;
    offset += bytes.size();
    if (offset < *object.size() && Clock::now() - began - worked > kSignOfABusyCpu) give_way(job);
  }
  return sha256_name(digest.finish());
}

void Hasher::publish(const Job& job, const std::string& digest) {
  const store::ObjectPtr& object = job.variant.object;
  const Binding& binding = *job.variant.binding;
  if (object->retired()) return;
  if (!binding.digest.empty() && binding.digest != digest) {
    log::error("dropped {}: its bytes are {}, not {}", redacted(job.name), digest, binding.digest);
    accounting_.count(Event::kDamagedBlocks);
    store_.retire(object);
    return;
  }
  const uint64_t size = *object->size();
  const NameRef by_digest = names_.load_blocking(digest);
  const Variant earlier = by_digest->newest();
  store::ObjectPtr kept = earlier.object;
  const bool duplicate =
      earlier && earlier.hashed && kept != object && kept->complete() && !object->shared();
  if (duplicate) {
    store_.share(*kept);
  } else {
    kept = object;
    by_digest->bind(binding_for_content_id(digest, size), kept, by_digest->generation());
  }
  if (size >= kSmallestFileForTorrents) index_by_size(store_, *kept);
  const auto mark_hashed = [&](Variant& variant) {
    Binding known = *variant.binding;
    known.digest = digest;
    variant = {std::make_shared<const Binding>(std::move(known)), kept, true};
  };
  by_digest->update(*kept, mark_hashed);
  for (const std::string& name : {job.name, binding.version}) {
    if (name != digest) names_.load_blocking(name)->update(*object, mark_hashed);
  }
  if (!duplicate) return;
  store_.retire(object);
  accounting_.count(Event::kDeduplicatedBytes, size);
}

}  // namespace tiercache
