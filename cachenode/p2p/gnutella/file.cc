#include "cachenode/p2p/gnutella/file.h"

namespace tiercache::p2p::gnutella {
namespace {

// Visits the runs of a file in order, each with the object to read it from.
template <typename Visit>
bool each_run(const store::ObjectPtr& proven, const store::Object& unproven, Visit visit) {
  for (ByteRange rest{0, *unproven.size()}; !rest.empty();) {
    const ByteRange gap =
        proven ? proven->first_gap(rest).value_or(ByteRange{rest.end, rest.end}) : rest;
    if (proven && !visit(*proven, ByteRange{rest.begin, gap.begin})) return false;
    if (!visit(unproven, gap)) return false;
    rest.begin = gap.end;
  }
  return true;
}

}  // namespace

File::File(Depot& depot, std::string key)
    : depot_(depot),
      key_(std::move(key)),
      name_(key_.starts_with("urn:sha1:") ? depot.name(key_) : nullptr),
      unproven_(depot.recorded(key_)) {}

store::ObjectPtr File::proven() const { return name_ ? Depot::object_of(*name_) : nullptr; }

store::ObjectPtr File::servable(bool& verified) const {
  store::ObjectPtr object = proven();
  verified = object != nullptr;
  if (verified || !depot_.options.serve_unverified) return object;
  const std::lock_guard lock(mutex_);
  return unproven_ && !unproven_->retired() ? unproven_ : nullptr;
}

store::ObjectPtr File::collecting(uint64_t size) {
  const store::ObjectPtr known = proven();
  if (proving_ || (known && (known->size() != size || known->complete())) ||
      (!name_ && !depot_.options.serve_unverified)) {
    return nullptr;
  }
  if (unproven_ && unproven_->size() != size) depot_.store.retire(unproven_);
  if (!unproven_ || unproven_->retired()) unproven_ = depot_.create_recorded(key_, size);
  return unproven_;
}

void File::note_request(uint64_t size, ByteRange range, uint64_t client) {
  const std::lock_guard lock(mutex_);
  store::ObjectPtr object = proven();
  if (!object) object = collecting(size);
  if (object) depot_.note_request(*object, range, client);
}

void File::receive(uint64_t size, uint64_t offset, const Bytes& bytes) {
  const std::lock_guard lock(mutex_);
  const store::ObjectPtr object = collecting(size);
  if (!object) return;
  const store::Lease lease(object);
  depot_.store.write(object, offset, bytes);
  proving_ = name_ && each_run(proven(), *object, [](const store::Object& from, ByteRange range) {
               return !from.first_gap(range);
             });
  if (proving_)
    depot_.scheduler.run(Lane::kWholeFiles,
                         [self = shared_from_this(), object] { self->prove(object); });
}

void File::prove(const store::ObjectPtr& candidate) {
  const store::Lease lease(candidate);
  const store::ObjectPtr known = proven();
  // Only the runs that went into the hash may be copied, whatever is evicted meanwhile.
  std::vector<ByteRange> new_runs;
  const auto digests = Depot::digest([&](const Depot::Sink& sink) {
    return each_run(known, *candidate, [&](const store::Object& from, ByteRange range) {
      if (&from == candidate.get()) new_runs.push_back(range);
      return depot_.read(from, range, sink);
    });
  });
  const bool right = digests && sha1_name(digests->sha1) == key_;
  if (digests && !right) depot_.count(Count::kFailedHashes);
  store::ObjectPtr kept = right ? known : nullptr;
  if (right) {
    for (ByteRange run : new_runs) {
      depot_.count(Count::kVerifiedBytes, run.size());
      if (!known) continue;
      depot_.read(*candidate, run, [&](const Bytes& bytes) {
        depot_.write(known, run.begin, Bytes::copy_of(bytes.view()));
        run.begin += bytes.size();
      });
    }
    if (!kept) kept = depot_.twin(*digests);
    if (kept && !known) depot_.store.share(*kept);
    if (!kept) kept = candidate;
    depot_.forget(key_);
    depot_.publish(kept, *digests);
  }
  if (digests && kept != candidate) depot_.store.retire(candidate);
  const std::lock_guard lock(mutex_);
  if (digests) unproven_ = nullptr;
  proving_ = false;
}

std::shared_ptr<File> Files::open(const std::string& key) {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<File> file = files_[key].lock();
  if (!file) files_[key] = file = std::make_shared<File>(depot, key);
  if (files_.size() > tidy_at_) {
    std::erase_if(files_, [](const auto& entry) { return entry.second.expired(); });
    tidy_at_ = 2 * files_.size() + 16;
  }
  return file;
}

}  // namespace tiercache::p2p::gnutella
