// The policies that keep files in queues, at O(1) a request.
#include "cachenode/policy/catalog.h"
#include "cachenode/policy/whole_files.h"

namespace tiercache::policy {
namespace {

struct QueuedFile : HeldFile {
  Slot older = kNoSlot;
  Slot newer = kNoSlot;
};

enum class Discipline { kLru, kFifo, kMru };

class OneQueue final : public WholeFiles<OneQueue, QueuedFile> {
 public:
  OneQueue(const Options& options, Discipline discipline)
      : WholeFiles(options), discipline_(discipline) {}

  void hit(Slot slot, const Request& /*request*/) { refresh(slot); }

  void grew(Slot slot, uint64_t bytes) {
    if (files_[slot].held == bytes) return queue_.push(files_, slot);
    refresh(slot);
  }

  void shrank(Slot slot, uint64_t /*bytes*/) {
    if (files_[slot].held == 0) queue_.remove(files_, slot);
  }

  Slot choose(Slot spared) {
    const bool newest = discipline_ == Discipline::kMru;
    const Slot first = newest ? queue_.newest() : queue_.oldest();
    if (first != spared || files_.size() == 1) return first;
    return newest ? files_[first].older : files_[first].newer;
  }

  Slot likely_after(Slot slot) const {
    const Slot next = files_[slot].newer;
    if (next != kNoSlot && files_[next].newer != kNoSlot)
      __builtin_prefetch(&files_[files_[next].newer]);
    return next;
  }

 private:
  void refresh(Slot slot) {
    if (discipline_ == Discipline::kFifo) return;
    queue_.remove(files_, slot);
    queue_.push(files_, slot);
  }

  Discipline discipline_;
  Queue queue_;
};

struct S3File : QueuedFile {
  uint8_t hits = 0;
  bool in_main = false;
};

// New files wait in a small queue, and move to the main one if they are hit there or come back soon
// after eviction. The main queue gives a file one more round for each hit, up to three.
class S3Fifo final : public WholeFiles<S3Fifo, S3File> {
 public:
  explicit S3Fifo(const Options& options)
      : WholeFiles(options),
        main_share_(options.capacity - options.capacity / 10),
        ghosts_(options.history_bytes) {}

  void hit(Slot slot, const Request& request) {
    if (request.held_bytes > 0 && files_[slot].hits < 3) ++files_[slot].hits;
  }

  void grew(Slot slot, uint64_t bytes) {
    S3File& file = files_[slot];
    if (file.held == bytes) {
      const Ghost* ghost = ghosts_.find(file.key);
      file.in_main = ghost != nullptr && demoted_bytes_ - ghost->demoted_before <= main_share_;
      queue_of(file).push(files_, slot);
    }
    if (file.in_main) main_bytes_ += bytes;
  }

  void shrank(Slot slot, uint64_t bytes) {
    const S3File& file = files_[slot];
    if (file.in_main) main_bytes_ -= bytes;
    if (file.held == 0) queue_of(file).remove(files_, slot);
  }

  Slot choose(Slot spared) {
    if (files_.size() == 1) spared = kNoSlot;
    for (;;) {
      const Slot small = oldest_but(small_, spared);
      const Slot main = oldest_but(main_, spared);
      const Slot slot =
          small == kNoSlot || (main != kNoSlot && main_bytes_ > main_share_) ? main : small;
      S3File& file = files_[slot];
      if (file.hits == 0) {
        if (!file.in_main) {
          ghosts_.put({file.key, demoted_bytes_});
          demoted_bytes_ += file.held;
        }
        return slot;
      }
      queue_of(file).remove(files_, slot);
      if (!file.in_main) main_bytes_ += file.held;
      file.hits = file.in_main ? file.hits - 1 : 0;
      file.in_main = true;
      main_.push(files_, slot);
    }
  }

 private:
  struct Ghost {
    Key key = 0;
    uint64_t demoted_before = 0;
  };

  Queue& queue_of(const S3File& file) { return file.in_main ? main_ : small_; }
  Slot oldest_but(const Queue& queue, Slot spared) const {
    const Slot slot = queue.oldest();
    return slot != kNoSlot && slot == spared ? files_[slot].newer : slot;
  }

  uint64_t main_share_;
  uint64_t main_bytes_ = 0;
  uint64_t demoted_bytes_ = 0;  // all that the small queue has evicted
  Queue small_;
  Queue main_;
  Ghosts<Ghost> ghosts_;
};

}  // namespace

std::unique_ptr<Policy> make_lru(const Options& options) {
  return std::make_unique<OneQueue>(options, Discipline::kLru);
}
std::unique_ptr<Policy> make_fifo(const Options& options) {
  return std::make_unique<OneQueue>(options, Discipline::kFifo);
}
std::unique_ptr<Policy> make_mru(const Options& options) {
  return std::make_unique<OneQueue>(options, Discipline::kMru);
}
std::unique_ptr<Policy> make_s3fifo(const Options& options) {
  return std::make_unique<S3Fifo>(options);
}

}  // namespace tiercache::policy
