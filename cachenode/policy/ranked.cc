// The policies that evict the file of lowest rank, and of equals the least recently used.
#include <cmath>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/whole_files.h"

namespace tiercache::policy {
namespace {

struct RankedFile : HeldFile {
  double merit = 0;  // what its Rule has gathered

  double bytes() const { return static_cast<double>(held); }
  double full_size() const { return static_cast<double>(std::max(size, held)); }
};

class Rule {
 public:
  virtual ~Rule() = default;
  virtual double rank(const RankedFile& file) const = 0;

  virtual void requested(const Request& /*request*/) {}
  virtual void entered(RankedFile& /*file*/) {}
  virtual void hit(RankedFile& /*file*/, const Request& /*request*/) {}
  // An abort left `bytes` of a hit unsent.
  virtual void unsent(RankedFile& /*file*/, uint64_t /*bytes*/) {}
  // A file of `rank` is evicted. True if that changes what entered() would give a newcomer.
  virtual bool evicting(double /*rank*/) { return false; }
};

class Ranked final : public WholeFiles<Ranked, RankedFile> {
 public:
  Ranked(const Options& options, std::unique_ptr<Rule> rule)
      : WholeFiles(options), rule_(std::move(rule)) {}

  void requested(const Request& request) override {
    rule_->requested(request);
    WholeFiles::requested(request);
  }

  void finished(const Request& request, uint64_t sent_bytes) override {
    if (sent_bytes >= request.held_bytes) return;
    if (const Slot slot = files_.find(request.key); slot != kNoSlot) {
      rule_->unsent(files_[slot], request.held_bytes - sent_bytes);
      place(slot);
    }
  }

  void hit(Slot slot, const Request& request) {
    rule_->hit(files_[slot], request);
    place(slot);
  }

  void grew(Slot slot, uint64_t bytes) {
    if (files_[slot].held == bytes) rule_->entered(files_[slot]);
    place(slot);
  }

  void shrank(Slot slot, uint64_t /*bytes*/) {
    if (files_[slot].held == 0) return heap_.remove(slot);
    heap_.set({rule_->rank(files_[slot]), 0, slot});
  }

  Slot choose(Slot spared) {
    const Heap::Node lowest = heap_.lowest_but(spared);
    if (rule_->evicting(lowest.rank) && spared != kNoSlot) {
      rule_->entered(files_[spared]);  // as if room had been made first
      place(spared);
    }
    return lowest.slot;
  }

 private:
  void place(Slot slot) { heap_.set({rule_->rank(files_[slot]), ++tick_, slot}); }

  std::unique_ptr<Rule> rule_;
  Heap heap_;
  uint32_t tick_ = 0;  // wrapping only disturbs the order of equals
};

struct Lfu : Rule {
  double rank(const RankedFile& file) const override { return file.merit; }
  void hit(RankedFile& file, const Request& /*request*/) override { ++file.merit; }
};

struct MinSize : Rule {
  double rank(const RankedFile& file) const override { return file.bytes(); }
};

struct MaxSize : Rule {
  double rank(const RankedFile& file) const override { return -file.bytes(); }
};

struct MinRelativeSize : Rule {
  double rank(const RankedFile& file) const override { return file.bytes() / file.full_size(); }
};

struct LeastSentBytes : Rule {
  double rank(const RankedFile& file) const override { return file.merit; }
  void hit(RankedFile& file, const Request& request) override {
    file.merit += static_cast<double>(request.held_bytes);
  }
  void unsent(RankedFile& file, uint64_t bytes) override {
    file.merit = std::max(0.0, file.merit - static_cast<double>(bytes));
  }
};

struct LeastRelativeSentBytes : LeastSentBytes {
  double rank(const RankedFile& file) const override { return file.merit / file.full_size(); }
};

// A request moves a file's access time towards now by the share of the file that it asks for.
struct ScaledAccessTime : Rule {
  double rank(const RankedFile& file) const override { return file.merit; }
  void requested(const Request& /*request*/) override { ++now; }
  void entered(RankedFile& file) override { file.merit = now; }
  void hit(RankedFile& file, const Request& request) override {
    const double share = static_cast<double>(request.range.size()) / file.full_size();
    file.merit += (now - file.merit) * std::min(share, 1.0);
  }

  double now = 0;
};

// Each file draws an exponential lifetime. Those have no memory, so every held file is equally
// likely to be the next to end.
struct Random : Rule {
  explicit Random(uint64_t seed) : state(scramble(seed)) {}
  double rank(const RankedFile& file) const override { return file.merit; }
  void entered(RankedFile& file) override {
    const double uniform = static_cast<double>(scramble(scramble(++state)) >> 11) * 0x1p-53;
    file.merit = now - std::log1p(-uniform);
  }
  bool evicting(double rank) override { return std::exchange(now, std::max(now, rank)) < rank; }

  uint64_t state;
  double now = 0;
};

// GreedyDual: a file's worth is added to the rank of the last victim, so that idle files age.
struct GreedyDualSize : Rule {
  double rank(const RankedFile& file) const override { return file.merit + 1 / file.bytes(); }
  void entered(RankedFile& file) override { file.merit = floor; }
  void hit(RankedFile& file, const Request& /*request*/) override { entered(file); }
  bool evicting(double rank) override { return std::exchange(floor, std::max(floor, rank)) < rank; }

  double floor = 0;
};

// A miss costs its size, which cancels the division by size and leaves popularity as the worth.
struct GreedyDualSizePopularity : GreedyDualSize {
  static constexpr double kHalfLifeSeconds = 2 * 86400;
  static constexpr double kFirstRequest = 1.0 / 3;
  struct Profile {
    Key key = 0;
    double popularity = 0;
    double time = 0;
  };

  explicit GreedyDualSizePopularity(uint64_t history_bytes) : profiles(history_bytes) {}
  double rank(const RankedFile& file) const override { return file.merit; }
  void requested(const Request& request) override {
    Profile profile{request.key, kFirstRequest, request.time};
    if (const Profile* old = profiles.find(request.key)) {
      const double idle = std::max(0.0, request.time - old->time);
      profile.popularity = old->popularity * std::exp2(-idle / kHalfLifeSeconds) + 1;
    }
    profiles.put(profile);
  }
  void entered(RankedFile& file) override {
    const Profile* profile = profiles.find(file.key);
    file.merit = floor + (profile != nullptr ? profile->popularity : kFirstRequest);
  }

  Ghosts<Profile> profiles;
};

template <typename SomeRule, typename... Arguments>
std::unique_ptr<Policy> ranked(const Options& options, Arguments... arguments) {
  return std::make_unique<Ranked>(options, std::make_unique<SomeRule>(arguments...));
}

}  // namespace

std::unique_ptr<Policy> make_random(const Options& options) {
  return ranked<Random>(options, options.seed);
}
std::unique_ptr<Policy> make_lfu(const Options& options) { return ranked<Lfu>(options); }
std::unique_ptr<Policy> make_mins(const Options& options) { return ranked<MinSize>(options); }
std::unique_ptr<Policy> make_maxs(const Options& options) { return ranked<MaxSize>(options); }
std::unique_ptr<Policy> make_gds(const Options& options) { return ranked<GreedyDualSize>(options); }
std::unique_ptr<Policy> make_gdsp(const Options& options) {
  return ranked<GreedyDualSizePopularity>(options, options.history_bytes);
}
std::unique_ptr<Policy> make_minrs(const Options& options) {
  return ranked<MinRelativeSize>(options);
}
std::unique_ptr<Policy> make_lsb(const Options& options) { return ranked<LeastSentBytes>(options); }
std::unique_ptr<Policy> make_lrsb(const Options& options) {
  return ranked<LeastRelativeSentBytes>(options);
}
std::unique_ptr<Policy> make_scaled(const Options& options) {
  return ranked<ScaledAccessTime>(options);
}

}  // namespace tiercache::policy
