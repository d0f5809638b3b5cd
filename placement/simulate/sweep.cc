// Reads a trace once, in batches, and hands each batch to every run.
#include <atomic>
#include <future>

#include "placement/simulate/run.h"

namespace tiercache::simulate {
namespace {

struct Batch {
  std::vector<trace::Request> requests;
  std::optional<size_t> counted_from;  // if the warm-up ends here

  void play(Run& run) const {
    const std::span all(requests);
    run.play(all.first(counted_from.value_or(0)));
    if (counted_from) run.reset_counts();
    run.play(all.subspan(counted_from.value_or(0)));
  }
};

class Batches {
 public:
  Batches(trace::Source& source, WarmUp warm_up, size_t size)
      : source_(source), warm_up_(warm_up), size_(size) {}

  bool never_warm() const { return !warm_ && gets_ > 0; }
  bool overflowed() const { return overflowed_; }

  // Leaves it empty at the end.
  void read(Batch& batch) {
    batch.requests.resize(ended_ ? 0 : size_);
    batch.counted_from.reset();
    for (size_t i = 0; i < batch.requests.size(); ++i) {
      trace::Request& request = batch.requests[i];
      ended_ = !source_.next(request);
      if (ended_) return batch.requests.resize(i);
      if (request.event != trace::Event::kGet) continue;
      if (gets_ == 0) start_time_ = request.time;
      if (!warm_ && gets_ >= warm_up_.requests &&
          std::max(0.0, request.time - start_time_) >= warm_up_.seconds) {
        batch.counted_from = i;
        warm_ = true;
      }
      ++gets_;
      overflowed_ |= __builtin_add_overflow(bytes_, request.range.size(), &bytes_);
    }
  }

 private:
  trace::Source& source_;
  WarmUp warm_up_;
  size_t size_;
  double start_time_ = 0;
  uint64_t gets_ = 0;
  uint64_t bytes_ = 0;
  bool ended_ = false;
  bool warm_ = false;
  bool overflowed_ = false;
};

}  // namespace

Status sweep(trace::Source& source, std::span<const std::unique_ptr<Run>> runs, WarmUp warm_up,
             size_t threads) {
  // A lone run is fastest on one thread, with batches that stay in the processor's cache.
  const size_t helpers = runs.size() == 1 ? 0 : std::min(threads - 1, runs.size());
  Batches batches(source, warm_up, runs.size() == 1 ? 1 << 8 : 1 << 16);
  Batch playing;
  Batch reading;
  for (batches.read(playing); !playing.requests.empty(); std::swap(playing, reading)) {
    if (batches.overflowed()) return invalid("the requests add up to more than 16 EiB");
    std::atomic<size_t> taken = 0;
    const auto work = [&] {
      for (size_t i = taken++; i < runs.size(); i = taken++) playing.play(*runs[i]);
    };
    std::vector<std::future<void>> helping;
    while (helping.size() < helpers) helping.push_back(std::async(std::launch::async, work));
    batches.read(reading);
    work();
    for (std::future<void>& helper : helping) helper.get();
  }
  if (batches.never_warm()) return invalid("the warm-up takes the whole trace");
  return {};
}

}  // namespace tiercache::simulate
