#include "placement/simulate/offline.h"

#include <algorithm>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/whole_files.h"

namespace tiercache::simulate {
namespace {

using policy::Key;
using policy::Slot;

class Infinite : public policy::Policy {
 public:
  void requested(const policy::Request& /*request*/) override {}
  uint64_t admit(Key /*key*/, uint64_t /*size*/, ByteRange missing) override {
    return missing.size();
  }
  void stored(Key /*key*/, uint64_t /*size*/, ByteRange /*range*/) override {}
  std::optional<policy::Victim> victim(uint64_t /*excess*/) override { return std::nullopt; }
  void dropped(Key /*key*/, ByteRange /*range*/) override {}
};

// Gives objects, in the order given, a quota each. The quotas fit the cache, so it never evicts.
class FixedSet final : public Infinite {
 public:
  FixedSet(uint64_t capacity, const std::vector<Survey::Object>& best_first, bool whole_only) {
    for (const Survey::Object& object : best_first) {
      const uint64_t bytes = std::min(object.size, object.distinct_bytes);
      if (capacity == 0 || (whole_only && bytes > capacity)) continue;
      const uint64_t quota = std::min(bytes, capacity);
      quotas_[quotas_.insert(object.key)].left = quota;
      capacity -= quota;
    }
  }

  uint64_t admit(Key key, uint64_t /*size*/, ByteRange missing) override {
    const Slot slot = quotas_.find(key);
    return slot == policy::kNoSlot ? 0 : std::min(missing.size(), quotas_[slot].left);
  }
  void stored(Key key, uint64_t /*size*/, ByteRange range) override {
    quotas_[quotas_.find(key)].left -= range.size();
  }
  void dropped(Key key, ByteRange range) override {
    quotas_[quotas_.find(key)].left += range.size();
  }

 private:
  struct Quota {
    Key key = 0;
    uint64_t left = 0;
  };
  policy::Slots<Quota> quotas_;
};

// The newcomer is not spared: if it is needed last, it is the one to go.
class Belady final : public policy::WholeFiles<Belady, policy::HeldFile> {
 public:
  Belady(const policy::Options& options, const Survey& survey, const uint64_t& position)
      : WholeFiles(options), uses_(survey.uses), position_(position) {}

  void hit(Slot slot, const policy::Request& /*request*/) { place(slot); }
  void grew(Slot slot, uint64_t /*bytes*/) { place(slot); }
  void shrank(Slot slot, uint64_t /*bytes*/) {
    if (files_[slot].held == 0) heap_.remove(slot);
  }
  Slot choose(Slot /*spared*/) { return heap_.lowest().slot; }

 private:
  void place(Slot slot) {
    const Key key = files_[slot].key;
    const auto next = std::upper_bound(uses_.begin(), uses_.end(), Survey::Use{key, position_});
    const uint64_t due = next != uses_.end() && next->key == key ? next->position : UINT64_MAX;
    heap_.set({-static_cast<double>(due), 0, slot});
  }

  const std::vector<Survey::Use>& uses_;
  const uint64_t& position_;
  policy::Heap heap_;
};

std::vector<Survey::Object> best_first(const Survey& survey,
                                       double (*worth)(const Survey::Object&)) {
  std::vector<Survey::Object> objects = survey.objects;
  std::erase_if(objects, [](const Survey::Object& object) { return object.repeated_bytes == 0; });
  std::sort(objects.begin(), objects.end(), [&](const Survey::Object& a, const Survey::Object& b) {
    return std::pair(worth(a), a.key) > std::pair(worth(b), b.key);
  });
  return objects;
}

}  // namespace

std::unique_ptr<policy::Policy> make_infinite() { return std::make_unique<Infinite>(); }

std::unique_ptr<policy::Policy> make_belady(const policy::Options& options, const Survey& survey,
                                            const uint64_t& position) {
  auto belady = std::make_unique<Belady>(options, survey, position);
  if (options.granularity == policy::Granularity::kFile) return belady;
  return policy::by_range(options, std::move(belady));
}

std::unique_ptr<policy::Policy> make_static_optimum(uint64_t capacity, const Survey& survey) {
  const auto repeats = [](const Survey::Object& object) {
    return static_cast<double>(object.repeated_bytes) /
           static_cast<double>(std::min(object.size, object.distinct_bytes));
  };
  return std::make_unique<FixedSet>(capacity, best_first(survey, repeats), /*whole_only=*/false);
}

std::unique_ptr<policy::Policy> make_most_popular(uint64_t capacity, const Survey& survey) {
  const auto requests = [](const Survey::Object& object) {
    return static_cast<double>(object.requests);
  };
  return std::make_unique<FixedSet>(capacity, best_first(survey, requests), /*whole_only=*/true);
}

}  // namespace tiercache::simulate
