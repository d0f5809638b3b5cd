// A priority queue of numbered slots whose ranks can change.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace tiercache::policy {

using Slot = uint32_t;
inline constexpr Slot kNoSlot = UINT32_MAX;

// Lowest rank first, and of equal ranks the lowest `tie`. Changes take O(log n).
class Heap {
 public:
  struct Node {
    double rank = 0;
    uint32_t tie = 0;
    Slot slot = kNoSlot;

    bool operator<(const Node& other) const {
      return rank < other.rank || (rank == other.rank && tie < other.tie);
    }
  };

  bool empty() const { return nodes_.empty(); }
  bool contains(Slot slot) const { return slot < places_.size() && places_[slot] != kNoSlot; }
  const Node& lowest() const { return nodes_.front(); }
  // The lowest but for `spared`, unless there is no other. The heap must not be empty.
  const Node& lowest_but(Slot spared) const;

  // Adds the node's slot, or moves it.
  void set(Node node);
  // Does nothing if `slot` is absent.
  void remove(Slot slot);

  // Replaces every node by `rerank(node)`, in O(n).
  template <typename Rerank>
  void rerank(Rerank rerank) {
    for (Node& node : nodes_) node = rerank(node);
    for (size_t place = nodes_.size(); place-- > 0;) sink(place, nodes_[place]);
  }

  // Calls `visit(slot)` for nodes below `limit` until it returns true, and says whether it did.
  template <typename Visit>
  bool any_below(const Node& limit, Visit&& visit, size_t place = 0) const {
    if (place >= nodes_.size() || !(nodes_[place] < limit)) return false;
    return visit(nodes_[place].slot) || any_below(limit, visit, 2 * place + 1) ||
           any_below(limit, visit, 2 * place + 2);
  }

 private:
  void put(size_t place, Node node);
  void sink(size_t place, Node node);
  void settle(size_t place, Node node);

  std::vector<Node> nodes_;
  std::vector<uint32_t> places_;  // by slot
};

}  // namespace tiercache::policy
