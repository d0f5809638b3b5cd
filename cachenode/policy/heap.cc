#include "cachenode/policy/heap.h"

namespace tiercache::policy {

const Heap::Node& Heap::lowest_but(Slot spared) const {
  if (nodes_[0].slot != spared || nodes_.size() == 1) return nodes_[0];
  return nodes_.size() > 2 && nodes_[2] < nodes_[1] ? nodes_[2] : nodes_[1];
}

void Heap::set(Node node) {
  if (node.slot >= places_.size()) places_.resize(node.slot + size_t{1}, kNoSlot);
  if (places_[node.slot] != kNoSlot) return settle(places_[node.slot], node);
  nodes_.push_back(node);
  settle(nodes_.size() - 1, node);
}

void Heap::remove(Slot slot) {
  if (!contains(slot)) return;
  const size_t place = places_[slot];
  places_[slot] = kNoSlot;
  const Node last = nodes_.back();
  nodes_.pop_back();
  if (place < nodes_.size()) settle(place, last);
}

void Heap::put(size_t place, Node node) {
  nodes_[place] = node;
  places_[node.slot] = static_cast<uint32_t>(place);
}

void Heap::sink(size_t place, Node node) {
  for (size_t child = 2 * place + 1; child < nodes_.size(); child = 2 * place + 1) {
    if (child + 1 < nodes_.size() && nodes_[child + 1] < nodes_[child]) ++child;
    if (!(nodes_[child] < node)) break;
    put(place, nodes_[child]);
    place = child;
  }
  put(place, node);
}

void Heap::settle(size_t place, Node node) {
  for (; place > 0 && node < nodes_[(place - 1) / 2]; place = (place - 1) / 2) {
    put(place, nodes_[(place - 1) / 2]);
  }
  sink(place, node);
}

}  // namespace tiercache::policy
