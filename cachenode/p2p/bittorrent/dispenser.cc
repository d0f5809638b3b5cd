#include "cachenode/p2p/bittorrent/dispenser.h"

#include <algorithm>

namespace tiercache::p2p::bittorrent {

Dispenser::Dispenser(Depot& depot, Torrent& torrent, Link& link, std::function<void(Block)> decline)
    : depot_(depot),
      torrent_(torrent),
      link_(link),
      decline_(std::move(decline)),
      cursor_(depot, link) {}

bool Dispenser::can_meet(Request& request) {
  if (request.fetch || torrent_.find(request.block).object) return true;
  const Metainfo* metainfo = torrent_.metainfo();
  if (!metainfo || metainfo->range_of(request.block).empty()) return false;
  if (request.block.piece == fetched_piece_) request.fetch = latest_fetch_.lock();
  if (!request.fetch) request.fetch = torrent_.fetch(request.block.piece, link_.waker());
  fetched_piece_ = request.block.piece;
  latest_fetch_ = request.fetch;
  return request.fetch != nullptr;
}

void Dispenser::add(Block block, bool patient) {
  Request request{block};
  if (!can_meet(request)) {
    if (!patient && !undecided_) return decline_(block);
    undecided_ = true;
  }
  queue_.push_back(std::move(request));
}

void Dispenser::advance(bool patient) {
  if (!patient && std::exchange(undecided_, false)) {
    gathered_.clear();
    for (Request& request : std::exchange(queue_, {})) {
      can_meet(request) ? queue_.push_back(std::move(request)) : decline_(request.block);
    }
  }
  while (!queue_.empty() && !link_.full(kInside)) {
    const Step step = serve(queue_.front(), patient);
    if (step == Step::kWaiting) return;
    const Block block = queue_.front().block;
    queue_.pop_front();
    gathered_.clear();
    if (step == Step::kDeclined) decline_(block);
  }
  if (queue_.empty()) waiting_since_.reset();
  if (queue_.empty() || depot_.store.short_of_memory()) cursor_.rest();
}

// The deadline runs until some fetch succeeds, so that a stalled parent costs it only once.
Dispenser::Step Dispenser::await(const Request& request) {
  if (!request.fetch || request.fetch->ready) return Step::kDeclined;
  if (!waiting_since_) waiting_since_ = link_.now();
  const auto left = *waiting_since_ + depot_.options.deadline - link_.now();
  if (left > Millis(0)) {
    link_.wake_after(std::chrono::ceil<Millis>(left));
    return Step::kWaiting;
  }
  depot_.count(Count::kMissedDeadlines);
  torrent_.distrust_elders();
  return Step::kDeclined;
}

Dispenser::Step Dispenser::serve(Request& request, bool patient) {
  const Block block = request.block;
  const bool fetched = request.fetch && request.fetch->ready;
  if (fetched && !request.fetch->value.empty()) {
    gathered_ = {request.fetch->value.sub(block.offset, block.size)};
  } else {
    const Place place = torrent_.find(block);
    if (!place.object && !request.fetch && !can_meet(request))
      return patient ? Step::kWaiting : Step::kDeclined;
    if (!place.object) {
      // The fetch may have ended since the look-up.
      const bool again = !fetched && (!request.fetch || request.fetch->ready);
      return again ? serve(request, patient) : await(request);
    }
    if (!place.verified) gathered_.clear();  // they may be from another object
    ByteRange rest = place.range;
    for (const Bytes& part : gathered_) rest.begin += part.size();
    while (!rest.empty()) {
      std::optional<Bytes> part = cursor_.read(place.object, rest);
      if (!part && place.verified) return Step::kWaiting;
      if (!part) return gathered_.empty() ? Step::kWaiting : Step::kDeclined;
      if (part->empty()) return Step::kDeclined;
      rest.begin += part->size();
      gathered_.push_back(*std::move(part));
    }
    if (!place.verified) depot_.count(Count::kUnverifiedBytesServed, block.size);
  }
  waiting_since_.reset();
  link_.send(kInside, compose(Id::kPiece, block));
  size_t padding = block.size;
  for (Bytes& part : gathered_) {
    padding -= part.size();
    link_.send_cached(std::move(part));
  }
  link_.send(kInside, std::string(padding, '\0'));
  return Step::kSent;
}

bool Dispenser::withdraw(Block block) {
  const auto found = std::find_if(queue_.begin(), queue_.end(),
                                  [&](const Request& request) { return request.block == block; });
  if (found == queue_.end()) return false;
  if (found == queue_.begin()) gathered_.clear();
  queue_.erase(found);
  return true;
}

std::vector<Block> Dispenser::withdraw_if(const std::function<bool(Block)>& chosen) {
  std::vector<Block> withdrawn;
  gathered_.clear();
  for (Request& request : std::exchange(queue_, {})) {
    chosen(request.block) ? withdrawn.push_back(request.block)
                          : queue_.push_back(std::move(request));
  }
  return withdrawn;
}

}  // namespace tiercache::p2p::bittorrent
