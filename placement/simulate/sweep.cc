// Reads a trace once, in batches, and hands each batch to every run.
#include <atomic>
#include <future>

#include "placement/simulate/run.h"

namespace tiercache::simulate {
namespace {

struct Batch {
  std::vector<trace::Request> requests;
  bool ends_warm_up = false;
};

class Batches {
 public:
  Batches(trace::Source& source, WarmUp warm_up, size_t size)
      : source_(source), warm_up_(warm_up), size_(size) {
    more_ = source.next(ahead_);
    start_time_ = ahead_.time;
  }

  bool more() const { return more_; }
  bool warm() const { return warm_; }
  bool overflowed() const { return overflowed_; }
  bool any() const { return gets_ > 0; }

  void read(Batch& batch) {
    batch.requests.clear();
    batch.ends_warm_up = false;
    for (; more_ && batch.requests.size() < size_; more_ = source_.next(ahead_)) {
      if (!warm_ && gets_ >= warm_up_.requests && ahead_.time - start_time_ >= warm_up_.seconds) {
        batch.ends_warm_up = warm_ = true;
        return;
      }
      batch.requests.push_back(ahead_);
      if (ahead_.event != trace::Event::kGet) continue;
      ++gets_;
      overflowed_ |= __builtin_add_overflow(bytes_, ahead_.range.size(), &bytes_);
    }
  }

 private:
  trace::Source& source_;
  WarmUp warm_up_;
  size_t size_;
  trace::Request ahead_;
  double start_time_ = 0;
  uint64_t gets_ = 0;
  uint64_t bytes_ = 0;
  bool more_ = false;
  bool warm_ = false;
  bool overflowed_ = false;
};

}  // namespace

Status sweep(trace::Source& source, std::span<const std::unique_ptr<Run>> runs, WarmUp warm_up,
             size_t threads) {
  // A lone run is fastest on one thread, with batches that stay in the processor's cache.
  const size_t helpers = runs.size() == 1 ? 0 : std::min(threads - 1, runs.size());
  Batches batches(source, warm_up, runs.size() == 1 ? 1 << 10 : 1 << 16);
  Batch playing;
  Batch reading;
  for (bool more = true; more; std::swap(playing, reading)) {
    std::atomic<size_t> taken = 0;
    const auto work = [&] {
      for (size_t i = taken++; i < runs.size(); i = taken++) {
        runs[i]->play(playing.requests);
        if (playing.ends_warm_up) runs[i]->reset_counts();
      }
    };
    std::vector<std::future<void>> helping;
    while (helping.size() < helpers) helping.push_back(std::async(std::launch::async, work));
    more = batches.more();
    batches.read(reading);
    work();
    for (std::future<void>& helper : helping) helper.get();
    if (batches.overflowed()) return invalid("the requests add up to more than 16 EiB");
  }
  if (!batches.warm() && batches.any()) return invalid("the warm-up takes the whole trace");
  return {};
}

}  // namespace tiercache::simulate
