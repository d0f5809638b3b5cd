#include "placement/simulate/neighbourhoods.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace tiercache::simulate {
namespace {

using policy::Key;
using trace::Event;

constexpr uint64_t kMostBlocks = 1 << 20;  // of one object; later ones are not followed
constexpr uint32_t kUnwanted = UINT32_MAX;

struct Neighbour {
  std::vector<uint8_t> has;  // by block
  bool unchoked = false;
};

// One client's view of one object.
struct View {
  std::vector<uint8_t> has;
  std::vector<uint32_t> replicas;  // among its neighbours
  std::map<uint32_t, Neighbour> neighbours;
};

class Neighbourhoods final : public SwarmPolicy {
 public:
  explicit Neighbourhoods(bool fine) : fine_(fine) {}

  void overhear(const trace::Request& event) override {
    std::map<uint64_t, View>& views = torrents_[event.key].views;
    if (event.event == Event::kLeave) {
      views.erase(event.client);
      return;
    }
    View& view = views[event.client];
    const size_t first = std::min(event.range.begin / kBlockSize, kMostBlocks);
    const size_t end = std::min((event.range.end - 1) / kBlockSize + 1, kMostBlocks);
    view.has.resize(std::max(view.has.size(), end));
    view.replicas.resize(view.has.size());
    if (event.event == Event::kHave) {
      std::fill(view.has.data() + first, view.has.data() + end, 1);
      return;
    }
    Neighbour& neighbour = view.neighbours[event.peer];
    neighbour.has.resize(view.has.size());
    if (event.event == Event::kPeerHas) {
      for (size_t block = first; block < end; ++block) {
        view.replicas[block] += 1 - std::exchange(neighbour.has[block], 1);
      }
    } else if (event.event == Event::kPeerLeft) {
      for (size_t block = 0; block < view.has.size(); ++block) {
        view.replicas[block] -= neighbour.has[block];
      }
      view.neighbours.erase(event.peer);
    } else {
      neighbour.unchoked = event.event == Event::kUnchoke;
    }
  }

  void requested(const policy::Request& request) override {
    std::map<uint64_t, Held>& held = torrents_[request.key].held;
    for (auto at = held.lower_bound(request.range.begin / kBlockSize);
         at != held.end() && at->first * kBlockSize < request.range.end; ++at) {
      at->second.used = ++tick_;
    }
  }

  uint64_t admit(Key key, uint64_t /*size*/, ByteRange missing) override {
    const bool followed = !torrents_[key].views.empty() && missing.begin / kBlockSize < kMostBlocks;
    return followed ? missing.intersect({0, block_end(missing.begin)}).size() : 0;
  }

  void stored(Key key, uint64_t /*size*/, ByteRange range) override {
    Held& held = torrents_[key].held[range.begin / kBlockSize];
    held = {held.bytes + range.size(), ++tick_};
  }

  std::optional<policy::Victim> victim(uint64_t /*excess*/) override {
    std::optional<policy::Victim> worst;
    std::pair<uint32_t, uint64_t> highest;
    for (const auto& [key, torrent] : torrents_) {
      std::vector<size_t> blocks;
      for (const auto& [block, held] : torrent.held) blocks.push_back(block);
      std::vector<uint32_t> ranks(blocks.size(), kUnwanted);
      for (const auto& [client, view] : torrent.views) {
        (fine_ ? lower_to_fine_ranks : lower_to_coarse_ranks)(view, blocks, ranks);
      }
      auto rank = ranks.begin();
      for (const auto& [block, held] : torrent.held) {
        const std::pair standing(*rank++, ~held.used);
        if (worst && standing < highest) continue;
        highest = standing;
        worst = {key, {block * kBlockSize, (block + 1) * kBlockSize}};
      }
    }
    return worst;
  }

  void dropped(Key key, ByteRange range) override {
    std::map<uint64_t, Held>& held = torrents_[key].held;
    for (; !range.empty(); range.begin = block_end(range.begin)) {
      const auto at = held.find(range.begin / kBlockSize);
      at->second.bytes -= range.intersect({0, block_end(range.begin)}).size();
      if (at->second.bytes == 0) held.erase(at);
    }
  }

 private:
  struct Held {
    uint64_t bytes = 0;
    uint64_t used = 0;
  };
  struct Torrent {
    std::map<uint64_t, View> views;  // by client
    std::map<uint64_t, Held> held;   // by block
  };

  static void lower_to_coarse_ranks(const View& view, const std::vector<size_t>& blocks,
                                    std::vector<uint32_t>& ranks) {
    for (size_t i = 0; i < blocks.size(); ++i) {
      ranks[i] = std::min(ranks[i], blocks[i] < view.has.size() ? view.replicas[blocks[i]] : 0);
    }
  }

  static void lower_to_fine_ranks(const View& view, const std::vector<size_t>& blocks,
                                  std::vector<uint32_t>& ranks) {
    for (const auto& entry : view.neighbours) {
      const Neighbour& neighbour = entry.second;
      if (!neighbour.unchoked) continue;
      const auto on_offer = [&](size_t block) {
        return block < neighbour.has.size() && neighbour.has[block] > view.has[block];
      };
      std::vector<uint32_t> rarer(view.neighbours.size() + 2);  // than a number of replicas
      for (size_t block = 0; block < neighbour.has.size(); ++block) {
        rarer[view.replicas[block] + 1] += on_offer(block) ? 1 : 0;
      }
      std::partial_sum(rarer.begin(), rarer.end(), rarer.begin());
      for (size_t i = 0; i < blocks.size(); ++i) {
        if (on_offer(blocks[i])) ranks[i] = std::min(ranks[i], rarer[view.replicas[blocks[i]]]);
      }
    }
  }

  bool fine_;
  std::map<Key, Torrent> torrents_;
  uint64_t tick_ = 0;
};

}  // namespace

std::unique_ptr<SwarmPolicy> make_neighbourhood_crb() {
  return std::make_unique<Neighbourhoods>(false);
}
std::unique_ptr<SwarmPolicy> make_frb() { return std::make_unique<Neighbourhoods>(true); }

}  // namespace tiercache::simulate
