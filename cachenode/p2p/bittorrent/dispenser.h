// Answers one inside peer's requests from the cache.
#pragma once

#include <deque>
#include <functional>

#include "cachenode/p2p/bittorrent/torrent.h"

namespace tiercache::p2p::bittorrent {

// Each request that it is given leaves it exactly once: as a piece sent to the inside, through
// `decline`, or by being withdrawn.
class Dispenser {
 public:
  Dispenser(Depot& depot, Torrent& torrent, Link& link, std::function<void(Block)> decline);

  // With `patient`, a request that cannot be met yet waits, since more is about to be learned.
  void add(Block request, bool patient);
  // Sends what it can. Without `patient`, it declines the requests that have been waiting so.
  void advance(bool patient);
  // Takes out the first request for `block`; false if there is none.
  bool withdraw(Block block);
  std::vector<Block> withdraw_if(const std::function<bool(Block)>& chosen);
  size_t size() const { return queue_.size(); }
  size_t footprint() const { return queue_.size() * sizeof(Request); }

 private:
  enum class Step { kSent, kWaiting, kDeclined };
  struct Request {
    Block block;
    std::shared_ptr<const Torrent::Fetch> fetch;
  };

  bool can_meet(Request& request);
  Step serve(Request& request, bool patient);
  Step await(const Request& request);

  Depot& depot_;
  Torrent& torrent_;
  Link& link_;
  const std::function<void(Block)> decline_;
  Cursor cursor_;
  std::deque<Request> queue_;
  std::vector<Bytes> gathered_;  // of the first request
  std::optional<Clock::time_point> waiting_since_;
  bool undecided_ = false;  // some requests wait only out of patience
  uint32_t fetched_piece_ = 0;
  std::weak_ptr<const Torrent::Fetch> latest_fetch_;
};

}  // namespace tiercache::p2p::bittorrent
