#include "placement/workload/swarm.h"

#include <algorithm>
#include <bit>
#include <deque>
#include <map>

#include "placement/workload/dice.h"

namespace tiercache::workload {
namespace {

using trace::Event;

constexpr double kRechokeSeconds = 10;
constexpr uint64_t kRechokesPerOptimistic = 3;
constexpr size_t kSeed = 0;
constexpr size_t kNobody = SIZE_MAX;

struct Speed {
  double up;  // KB/s
  double down;
};

class Bits {
 public:
  explicit Bits(size_t count) : words_((count + 63) / 64) {}
  bool has(size_t bit) const { return (words_[bit / 64] >> bit % 64 & 1) != 0; }
  void flip(size_t bit) { words_[bit / 64] ^= uint64_t{1} << bit % 64; }

  bool within(const Bits& other) const {
    return std::equal(words_.begin(), words_.end(), other.words_.begin(),
                      [](uint64_t own, uint64_t others) { return (own & ~others) == 0; });
  }
  template <typename Visit>
  void for_each_not_in(const Bits& other, Visit visit) const {
    for (size_t i = 0; i < words_.size(); ++i) {
      for (uint64_t word = words_[i] & ~other.words_[i]; word != 0; word &= word - 1) {
        visit(64 * i + std::countr_zero(word));
      }
    }
  }

 private:
  std::vector<uint64_t> words_;
};

// A peer's side of a connection.
struct Link {
  bool unchoked = false;  // the neighbour will serve this peer
  bool busy = false;      // and is doing so
  double credit = 0;      // blocks lately received from it; sent to it, for the seed
};

struct Peer {
  Peer(Speed speed, size_t blocks) : speed(speed), has(blocks), claimed(blocks), replicas(blocks) {}

  Speed speed;
  Bits has;
  Bits claimed;  // what it has or is receiving
  size_t blocks = 0;
  std::vector<uint32_t> replicas;  // among its neighbours, by block
  std::map<size_t, Link> links;    // by neighbour
  size_t optimistic = kNobody;
  size_t uploads = 0;
  size_t downloads = 0;
  bool gone = false;
};

struct Transfer {
  size_t from;
  size_t to;
  size_t block;
};

class Swarm final : public trace::Source {
 public:
  explicit Swarm(const SwarmSpec& spec) : spec_(spec), dice_(spec.seed), leeching_(spec.leechers) {
    for (size_t id = 0; id <= spec.leechers; ++id) peers_.emplace_back(draw_speed(id), spec.blocks);
    for (size_t block = 0; block < spec.blocks; ++block) {
      peers_[kSeed].has.flip(block);
      peers_[kSeed].claimed.flip(block);
    }
    peers_[kSeed].blocks = spec.blocks;
  }

  bool next(trace::Request& request) override {
    while (seen_.empty() && leeching_ > 0) {
      const double rechoke_at = static_cast<double>(rechokes_) * kRechokeSeconds;
      if (transfers_.empty() || transfers_.begin()->first > rechoke_at) {
        now_ = rechoke_at;
        rechoke_all();
      } else {
        const auto done = transfers_.extract(transfers_.begin());
        now_ = done.key();
        finish(done.mapped());
      }
    }
    if (seen_.empty()) return false;
    request = seen_.front();
    seen_.pop_front();
    return true;
  }

 private:
  Speed draw_speed(size_t id) {
    if (spec_.bandwidth == Bandwidth::kUniform) return {100, 500};
    if (spec_.bandwidth == Bandwidth::kSlow) return {20, 100};
    const double draw = id == kSeed ? 1 : dice_.uniform();
    if (draw < 0.60) return draw < 0.20 ? Speed{16, 98} : Speed{48, 125};
    return draw < 0.85 ? Speed{125, 375} : Speed{625, 1250};
  }

  bool watched(size_t id) const { return id % spec_.isps + 1 == spec_.isp; }

  // `block` and `peer` may be kNobody, for the whole torrent and for no peer.
  void record(Event event, size_t client, size_t peer, size_t block) {
    if (!watched(client) || client == kSeed) return;
    trace::Request& seen =
        seen_.emplace_back(trace::Request::whole(now_, 1, spec_.blocks * kBlockSize));
    if (block != kNobody) seen.range = {block * kBlockSize, (block + 1) * kBlockSize};
    seen.sent = seen.range.size();
    seen.client = client + 1;
    seen.peer = static_cast<uint32_t>(peer + 1);
    seen.event = event;
  }

  void announce(size_t from, size_t to, size_t block) {
    ++peers_[to].replicas[block];
    record(Event::kPeerHas, to, from, block);
  }

  void connect(size_t a, size_t b) {
    for (const auto& [from, to] : {std::pair(a, b), std::pair(b, a)}) {
      peers_[from].links[to];
      for (size_t block = 0; block < spec_.blocks; ++block) {
        if (peers_[from].has.has(block)) announce(from, to, block);
      }
    }
  }

  // The tracker offers random peers. One that is full still accepts a peer whose neighbours have
  // nothing for it, so that no group is cut off for ever.
  void find_neighbours(size_t id) {
    Peer& peer = peers_[id];
    const auto useful = [&](const auto& link) { return !peers_[link.first].has.within(peer.has); };
    const bool starved = transfers_.empty() && rechokes_ > 0 && id != kSeed &&
                         std::none_of(peer.links.begin(), peer.links.end(), useful);
    if (starved && !peer.links.contains(kSeed)) connect(id, kSeed);
    for (size_t tries = 0; tries < 5 * spec_.neighbours && peer.links.size() < spec_.neighbours;
         ++tries) {
      const size_t other = dice_.below(peers_.size());
      if (other == id || peers_[other].gone || peer.links.contains(other)) continue;
      if (peers_[other].links.size() < spec_.neighbours) connect(id, other);
    }
  }

  void rechoke_all() {
    for (size_t id = 0; id < peers_.size(); ++id) {
      if (!peers_[id].gone) find_neighbours(id);
    }
    for (size_t id = 0; id < peers_.size(); ++id) rechoke(id);
    for (size_t id = 0; id < peers_.size(); ++id) {
      for (auto& [other, link] : peers_[id].links) {
        link.credit /= 2;
        start(other, id);
      }
    }
    ++rechokes_;
  }

  void rechoke(size_t id) {
    Peer& peer = peers_[id];
    std::vector<size_t> interested;
    for (const auto& [other, link] : peer.links) {
      if (!peer.has.within(peers_[other].has)) interested.push_back(other);
    }
    dice_.shuffle(interested);
    std::stable_sort(interested.begin(), interested.end(), [&](size_t a, size_t b) {
      return peer.links[a].credit > peer.links[b].credit;
    });
    const auto best_end =
        interested.begin() + static_cast<ptrdiff_t>(std::min(interested.size(), spec_.unchokes));
    if (rechokes_ % kRechokesPerOptimistic == 0 ||
        std::find(best_end, interested.end(), peer.optimistic) == interested.end()) {
      const auto others = static_cast<size_t>(interested.end() - best_end);
      peer.optimistic =
          others == 0 ? kNobody : interested[interested.size() - 1 - dice_.below(others)];
    }
    for (const auto& [other, link] : peer.links) {
      const bool serve =
          other == peer.optimistic || std::find(interested.begin(), best_end, other) != best_end;
      if (std::exchange(peers_[other].links[id].unchoked, serve) == serve) continue;
      record(serve ? Event::kUnchoke : Event::kChoke, other, id, kNobody);
    }
  }

  // A transfer keeps the share of the bandwidth that it had when it began.
  void start(size_t from, size_t to) {
    Peer& sender = peers_[from];
    Peer& receiver = peers_[to];
    Link& link = receiver.links[from];
    if (!link.unchoked || link.busy) return;
    rarest_.clear();
    sender.has.for_each_not_in(receiver.claimed, [&](size_t block) {
      if (!rarest_.empty() && receiver.replicas[block] > receiver.replicas[rarest_[0]]) return;
      if (!rarest_.empty() && receiver.replicas[block] < receiver.replicas[rarest_[0]])
        rarest_.clear();
      rarest_.push_back(block);
    });
    if (rarest_.empty()) return;
    const size_t block = rarest_[dice_.below(rarest_.size())];
    receiver.claimed.flip(block);
    link.busy = true;
    const double speed = std::min(sender.speed.up / static_cast<double>(++sender.uploads),
                                  receiver.speed.down / static_cast<double>(++receiver.downloads));
    transfers_.emplace(now_ + static_cast<double>(kBlockSize) / 1024 / speed,
                       Transfer{from, to, block});
    if (!watched(from)) record(Event::kGet, to, from, block);
  }

  void finish(const Transfer& transfer) {
    Peer& receiver = peers_[transfer.to];
    --peers_[transfer.from].uploads;
    --receiver.downloads;
    receiver.has.flip(transfer.block);
    record(Event::kHave, transfer.to, kNobody, transfer.block);
    for (const auto& [other, link] : receiver.links) announce(transfer.to, other, transfer.block);
    if (transfer.from == kSeed) ++peers_[kSeed].links[transfer.to].credit;
    if (const auto link = receiver.links.find(transfer.from); link != receiver.links.end()) {
      link->second.busy = false;
      ++link->second.credit;
      start(transfer.from, transfer.to);
    }
    if (++receiver.blocks == spec_.blocks) return leave(transfer.to);
    for (const auto& [other, link] : receiver.links) start(transfer.to, other);
  }

  // Its uploads that have begun still arrive.
  void leave(size_t id) {
    for (const auto& [other, link] : peers_[id].links) {
      peers_[other].links.erase(id);
      for (uint32_t& replicas : peers_[other].replicas) --replicas;
      record(Event::kPeerLeft, other, id, kNobody);
    }
    peers_[id].links.clear();
    peers_[id].gone = true;
    --leeching_;
    record(Event::kLeave, id, kNobody, kNobody);
  }

  SwarmSpec spec_;
  Dice dice_;
  std::vector<Peer> peers_;
  size_t leeching_;
  std::multimap<double, Transfer> transfers_;  // by the time at which they end
  double now_ = 0;
  uint64_t rechokes_ = 0;
  std::vector<size_t> rarest_;
  std::deque<trace::Request> seen_;
};

}  // namespace

std::unique_ptr<trace::Source> generate(const SwarmSpec& spec) {
  return std::make_unique<Swarm>(spec);
}

}  // namespace tiercache::workload
