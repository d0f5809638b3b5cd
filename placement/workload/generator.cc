#include "placement/workload/generator.h"

#include <algorithm>
#include <queue>

#include "placement/workload/dice.h"

namespace tiercache::workload {
namespace {

// Draws a position in proportion to the weights of which `sums` are the running totals.
size_t draw(const std::vector<double>& sums, Dice& dice) {
  const auto found = std::upper_bound(sums.begin(), sums.end(), dice.uniform() * sums.back());
  return std::min<size_t>(found - sums.begin(), sums.size() - 1);
}

// First deals the downloads out to the objects. Then each object draws the times of its own in
// rising order, and a heap merges them.
class Generator final : public trace::Source {
 public:
  explicit Generator(const Spec& spec) : spec_(spec), dice_(spec.seed), objects_(spec.objects) {
    std::vector<double> classes;
    for (const SizeClass& size : spec.sizes) {
      classes.push_back((classes.empty() ? 0 : classes.back()) + size.weight);
    }
    double sum = 0;
    for (Object& object : objects_) {
      const auto rank = static_cast<double>(popularity_.size() + 1);
      popularity_.push_back(sum += std::pow(rank + spec.plateau, -spec.skew));
      const auto median = static_cast<double>(spec.sizes[draw(classes, dice_)].median);
      const double size = median * std::exp(spec.size_spread * dice_.normal());
      object.size = std::llround(std::clamp(size, 1.0, 0x1p60));
      object.born = dice_.uniform();
    }
    for (uint64_t i = 0; i < spec.downloads; ++i) ++objects_[draw(popularity_, dice_)].left;
    for (size_t index = 0; index < objects_.size(); ++index) schedule(index);
  }

  bool next(trace::Request& request) override {
    if (download_.range.empty()) {
      if (started_ == spec_.downloads) return false;
      start_download();
    }
    request = download_;
    if (spec_.split_bytes > 0 && spec_.split_bytes < request.range.size()) {
      request.range.end = request.range.begin + spec_.split_bytes;
      request.sent = std::min(request.sent, spec_.split_bytes);
    }
    download_.sent -= request.sent;
    download_.range.begin = download_.sent == 0 ? download_.range.end : request.range.end;
    return true;
  }

 private:
  struct Object {
    uint64_t size = 0;
    uint64_t left = 0;  // downloads
    double born = 0;
    double hazard = 0;  // -log of the share of its life that remains
  };
  using Due = std::pair<double, size_t>;

  void schedule(size_t index) {
    Object& object = objects_[index];
    if (object.left == 0) return;
    object.hazard += dice_.exponential() / static_cast<double>(object.left);
    // A Weibull life of shape 1.5 peaks at half its scale, and is at a sixth of that by twice it.
    const double time = spec_.lifetime == 0
                            ? object.hazard
                            : object.born + spec_.lifetime * std::pow(object.hazard, 1 / 1.5);
    due_.emplace(time, index);
  }

  size_t take_due() {
    for (;;) {
      const size_t index = due_.top().second;
      due_.pop();
      if (objects_[index].left == 0) continue;  // the stack used them up
      --objects_[index].left;
      schedule(index);
      return index;
    }
  }

  size_t take_object() {
    if (spec_.stack_depth == 0) return take_due();
    const size_t depth = draw(popularity_, dice_);
    size_t index = 0;
    if (depth < stack_.size()) {
      index = stack_[stack_.size() - 1 - depth];
      --objects_[index].left;
    } else {
      index = take_due();
    }
    std::erase(stack_, index);
    if (objects_[index].left > 0) stack_.push_back(index);
    if (stack_.size() > spec_.stack_depth) stack_.erase(stack_.begin());
    return index;
  }

  // As FastTrack's were measured: starting anywhere, four in five of at most a tenth of the file,
  // and the rest of up to half.
  ByteRange random_part(uint64_t size) {
    const double share = dice_.chance(0.8) ? 0.1 * dice_.uniform() : 0.1 + 0.4 * dice_.uniform();
    const auto length = std::max<uint64_t>(1, std::llround(share * static_cast<double>(size)));
    const uint64_t begin = dice_.below(size - length + 1);
    return {begin, begin + length};
  }

  void start_download() {
    const size_t index = take_object();
    const double time = static_cast<double>(started_++) / spec_.downloads_per_second;
    download_ = trace::Request::whole(time, index + 1, objects_[index].size);
    download_.client = 1 + dice_.below(spec_.clients);
    if (dice_.chance(spec_.range_share)) download_.range = random_part(download_.object_size);
    download_.sent = download_.range.size();
    if (dice_.chance(spec_.abort_share)) download_.sent = dice_.below(download_.sent);
  }

  Spec spec_;
  Dice dice_;
  std::vector<Object> objects_;     // by rank
  std::vector<double> popularity_;  // running totals, by rank
  std::priority_queue<Due, std::vector<Due>, std::greater<>> due_;
  std::vector<size_t> stack_;  // the most recent last
  uint64_t started_ = 0;
  trace::Request download_;  // what remains of the current one
};

}  // namespace

std::unique_ptr<trace::Source> generate(const Spec& spec) {
  return std::make_unique<Generator>(spec);
}

}  // namespace tiercache::workload
