// Fills: transfers from upstream into an object, shared by everyone who wants those bytes.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <list>
#include <memory>
#include <mutex>

#include "cachenode/core/names.h"
#include "cachenode/core/upstream.h"

namespace tiercache {

struct Core;

// One version of a name, and the request on whose behalf its bytes are fetched.
struct Subject {
  std::shared_ptr<const Request> request;
  NameRef entry;  // null if the version is not to be stored
  Variant variant;
};

// A fill runs on the loop that started it, at the pace of its fastest follower. It keeps its latest
// bytes in a window, so followers can share it even if the store takes nothing; one that falls
// behind the window reads from the store, or starts a fill of its own.
//
// It ends in one of six ways:
//  - complete: it reached its end;
//  - abandoned: its last follower left; unless that one gave up midway, it first reads ahead;
//  - given way: it is well ahead of its followers, and other misses wait for memory;
//  - rebuffed: upstream gave a reply of its own in place of the bytes;
//  - changed: upstream no longer has this version, and the name was unbound or bound anew;
//  - failed: upstream broke several times in a row without progress.
class Fill {
 public:
  static constexpr uint64_t kReadAhead = 4 * kMiB;

  Fill(Core& core, Subject subject, ByteRange range);

 private:
  friend class Fills;
  friend class Follower;

  struct Piece {
    uint64_t offset;
    Bytes bytes;
  };
  enum class Rebuff {
    kNone,
    kOutage,
    kPersonal,  // it concerns the request that started the fill, and no other follower
  };
  struct Seat {
    Wakeup wakeup;
    bool waiting = false;
  };

  static Task<void> run(std::shared_ptr<Fill> fill);
  Task<Status> transfer();
  Task<Status> reconnect();
  Status vet(Result<Answer>& answer, uint64_t generation);
  Task<uint64_t> wait_for_demand();
  void accept(Chunk chunk);
  void store_pending();
  void finish(const Status& status);

  // These need the lock.
  uint64_t window_begin() const { return window_.empty() ? position_ : window_.front().offset; }
  bool reaches(uint64_t offset) const;
  void trim_window(bool frugal);
  void wake_followers();

  Core& core_;
  const Subject subject_;
  const store::Lease lease_;
  const Wakeup demand_changed_;
  // Only the fill's own coroutine uses these.
  std::unique_ptr<Stream> stream_;
  ByteRange stream_range_;  // what is left of it
  Piece pending_{};         // of the current block, not yet stored
  bool worth_asking_again_ = true;
  Millis waited_for_disk_{0};

  mutable std::mutex mutex_;
  uint64_t begin_;
  uint64_t position_;  // the next byte to arrive
  uint64_t end_;
  uint64_t demand_;  // the furthest offset that a follower has wanted
  uint64_t read_ahead_ = kReadAhead;
  unsigned attempts_ = 0;  // to reconnect
  bool connected_ = false;
  bool paused_ = false;
  bool finished_ = false;
  std::optional<Error> failure_;
  Rebuff rebuff_ = Rebuff::kNone;
  std::chrono::steady_clock::time_point last_left_;
  std::deque<Piece> window_;
  std::vector<std::pair<uint64_t, Tier>> sources_;  // from each offset on
  std::vector<Hop> hops_;
  std::list<Seat> seats_;
};

// A reader's place in a fill. Used by one coroutine.
class Follower {
 public:
  // With `started_it`, all of the fill's bytes count as fetched for this follower.
  Follower(std::shared_ptr<Fill> fill, uint64_t offset, bool started_it);
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  ~Follower();

  // Declares `offset` the next byte wanted, and returns what the window has from there.
  Bytes take(uint64_t offset);
  // What has been fetched while this follower was there.
  ByteRange brought() const;
  // Where the byte came from, if it was fetched while this follower was there.
  std::optional<Tier> source_of(uint64_t offset) const;
  // Whether the fill has the byte in its window, or is on its way to it.
  bool expects(uint64_t offset) const;
  // The fill's failure, if that is why the byte did not arrive.
  std::optional<Error> failure_before(uint64_t offset) const;
  // Whether that failure was a reply of upstream's, which asking for the object would bring.
  bool rebuffed() const;
  // Whether it was an outage, met by an attempt that began before this follower joined. The outage
  // may have been over by then.
  bool failure_predates_it() const;

  // The nodes that answered the fill's latest request.
  std::vector<Hop> hops() const;

  // Wait until the byte has arrived or never will; or until upstream has answered. False if
  // another's fill had no answer within `patience`.
  Task<bool> wait_for(uint64_t offset, Millis patience);
  Task<bool> wait_until_connected(Millis patience);

 private:
  Task<bool> wait(std::optional<uint64_t> offset, Millis patience);

  const std::shared_ptr<Fill> fill_;
  const bool started_it_;
  std::list<Fill::Seat>::iterator seat_;
  uint64_t joined_at_ = 0;
  unsigned attempts_before_ = 0;
};

// The fills in progress. Thread-safe; hits never come here.
class Fills {
 public:
  struct Progress {
    NameRef entry;  // null if it is not stored
    ByteRange range;
    uint64_t position = 0;
    size_t followers = 0;
    std::optional<Tier> source;  // of its latest bytes
  };

  explicit Fills(Core& core) : core_(core) {}

  // Follows a fill that will soon bring the start of `gap`; null if there is none.
  std::unique_ptr<Follower> join(const Subject& subject, ByteRange gap);
  // Joins if it can, unless `alone`, and else starts a fill. Wait for Admission first.
  std::unique_ptr<Follower> join_or_start(const Subject& subject, ByteRange gap, bool alone);
  // Starts a fill on the body of `answer`, for a reader that begins at `offset`.
  std::unique_ptr<Follower> adopt(const Subject& subject, Answer& answer, uint64_t offset);

  size_t count() const { return count_; }
  std::vector<Progress> progress();

 private:
  friend class Fill;

  std::unique_ptr<Follower> join_locked(const Subject& subject, ByteRange gap);
  std::unique_ptr<Follower> launch_locked(const std::shared_ptr<Fill>& fill, uint64_t offset);
  void remove(const Fill& fill);

  Core& core_;
  std::atomic<size_t> count_{0};
  std::mutex mutex_;  // taken before any fill's
  absl::flat_hash_map<const store::Object*, std::vector<std::shared_ptr<Fill>>> by_object_;
};

}  // namespace tiercache
