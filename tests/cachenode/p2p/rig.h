// Runs sessions over a real store, with sockets, threads and time in the test's hands.
#pragma once

#include <deque>

#include "cachenode/p2p/bittorrent/library.h"
#include "cachenode/p2p/gnutella/file.h"

namespace tiercache::p2p {

class Jobs final : public Scheduler {
 public:
  void run(Lane lane, std::function<void()> job) override {
    (lane == stalled ? held_up : waiting).push_back(std::move(job));
  }
  // Runs the one at `choice` modulo their number; false if there is none.
  bool run_one(size_t choice = 0);

  std::optional<Lane> stalled;  // its jobs are never run
  std::deque<std::function<void()>> waiting, held_up;
};

struct Disk {
  std::string policy = "lru";
  uint64_t capacity = 512 * kMiB;
};

class Rig {
 public:
  explicit Rig(Options options = {}, bittorrent::Elders* elders = nullptr, const Disk& disk = {});
  ~Rig();

  // What a content ID leads to, with "?" for each missing byte.
  std::string named(const std::string& content_id);

  Jobs& jobs();
  Depot& depot();
  bittorrent::Library& library();
  gnutella::Files& files();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// A connection whose two ends are the test.
class Wire final : public Link {
 public:
  Wire(Rig& rig, Protocol& protocol) : rig_(rig), session_(protocol.start(*this)) {}
  Wire(Rig& rig, const std::function<std::unique_ptr<Session>(Link&)>& start)
      : rig_(rig), session_(start(*this)) {}

  // The session reads `data`, and advances once.
  void feed(Side from, std::string_view data);
  void end(Side from);
  void advance();
  // Runs every job, too.
  void settle();
  // Feeds, settles, and takes what the other end has been sent.
  std::string say(Side from, std::string_view data);
  std::string take(Side to) { return std::exchange(sent[to], {}); }

  void send(Side to, std::string_view data) override { sent[to] += data; }
  void send_cached(Bytes bytes) override;
  bool full(Side to) const override { return sent[to].size() >= room; }
  void step_aside() override { aside = true; }
  void close() override { closed = true; }
  Clock::time_point now() const override { return time; }
  Waker waker() override {
    return [] {};
  }
  void wake_after(Millis /*delay*/) override {}
  uint64_t client() const override { return 1; }

  std::array<std::string, 2> sent;
  size_t room = SIZE_MAX;
  size_t cached_bytes = 0;
  bool aside = false;
  bool closed = false;
  Clock::time_point time = Clock::now();

 private:
  Rig& rig_;
  std::unique_ptr<Session> session_;
};

std::string noise(size_t size, unsigned seed = 1);

// A v1 torrent of one file.
struct Sample {
  Sample(std::string data, size_t piece_length, std::string_view more_keys = "");
  std::string_view bytes_of(bittorrent::Block block) const;
  std::vector<bittorrent::Block> blocks() const;

  std::string data;
  size_t piece_length;
  std::string info;
  InfoHash infohash;
};

}  // namespace tiercache::p2p
