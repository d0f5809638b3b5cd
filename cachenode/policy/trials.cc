#include "cachenode/policy/trials.h"

#include <algorithm>
#include <cmath>

namespace tiercache::policy {
namespace {

constexpr double kScoreHalfLife = 32;  // turnovers
constexpr double kSamples = 8192;      // in the capacity

// A challenger must lead by this share of the incumbent's score. In a new cache, where one burst
// proves little, it must also lead by a share of the capacity and of what a change would discard.
constexpr double kMargin = 0.002;
constexpr double kEarlyMargin = 0.15;
constexpr double kEarlyDiscardMargin = 0.45;
constexpr double kEarlyHalfLife = 16;  // turnovers

}  // namespace

Trials::Trials(uint64_t capacity) : least_size_(static_cast<double>(capacity) / kSamples) {
  for (const Strategy& strategy : kStrategies) shelves_.emplace_back(chunks_, capacity, strategy);
}

void Trials::observe(std::span<const Delivery> deliveries, double now) {
  for (const Delivery& delivery : deliveries) sample(delivery);
  if (samples_.empty()) return;
  const double decay = std::exp2((scored_at_ - now) / kScoreHalfLife);
  scored_at_ = now;
  for (size_t i = 0; i < shelves_.size(); ++i) {
    scores_[i] *= decay;
    for (const Sample& sample : samples_) {
      // A trial knows how much of a chunk it holds, not which bytes: count those that must overlap.
      const auto held = static_cast<double>(shelves_[i].held(sample.slot));
      scores_[i] += std::clamp(held + sample.delivered - sample.whole, 0.0, sample.delivered);
    }
  }
  fill_samples();
}

void Trials::preload(const Chunk& chunk) {
  sample({&chunk, static_cast<uint64_t>(chunk.distinct)});
  fill_samples();
}

void Trials::resume(const Scores& scores, double now) {
  scores_ = scores;
  scored_at_ = now;
}

size_t Trials::leader(size_t incumbent, bool in_swarm) {
  size_t best = incumbent;
  for (size_t i = 0; i < kStrategies.size(); ++i) {
    if (scores_[i] > scores_[best] && (in_swarm || !kStrategies[i].spent_first)) best = i;
  }
  const double lead = scores_[best] - (1 + kMargin) * scores_[incumbent];
  const double youth = std::exp2(-scored_at_ / kEarlyHalfLife);
  if (lead <= youth * kEarlyMargin * least_size_ * kSamples) return incumbent;
  // Comparing two shelves takes O(n), so n/64 calls share one comparison.
  if (++uncompared_calls_ < chunks_.size() / 64) return incumbent;
  uncompared_calls_ = 0;
  const auto discarded = static_cast<double>(shelves_[incumbent].held_beyond(shelves_[best]));
  return lead > youth * kEarlyDiscardMargin * discarded ? best : incumbent;
}

void Trials::sample(const Delivery& delivery) {
  const Chunk& chunk = *delivery.chunk;
  const double draw = static_cast<double>(scramble(scramble(chunk.key)) >> 11) * 0x1p-53;
  if (delivery.bytes == 0 || chunk.distinct <= draw * least_size_) return;
  const double whole = std::ceil(std::max<double>(chunk.distinct, least_size_));
  const float share = std::min(1.0F, static_cast<float>(delivery.bytes) / chunk.distinct);
  const Slot slot = chunks_.find_or_insert(chunk.key);
  chunks_[slot] = chunk;
  samples_.push_back({slot, whole, std::ceil(share * whole)});
}

void Trials::fill_samples() {
  for (Shelf& shelf : shelves_) {
    for (const Sample& sample : samples_) {
      if (const uint64_t held = shelf.held(sample.slot)) shelf.hold(sample.slot, held);
    }
    for (const Sample& sample : samples_) {
      const uint64_t held = shelf.held(sample.slot);
      const auto whole = static_cast<uint64_t>(sample.whole);
      if (held >= whole || !shelf.welcomes(chunks_[sample.slot], whole - held)) continue;
      shelf.hold(sample.slot, std::min(whole, held + static_cast<uint64_t>(sample.delivered)));
      while (shelf.overfull()) shelf.hold(evicted_.emplace_back(shelf.victim(sample.slot)), 0);
    }
  }
  for (const Sample& sample : samples_) evicted_.push_back(sample.slot);
  for (const Slot slot : evicted_) release(slot);
  samples_.clear();
  evicted_.clear();
}

void Trials::release(Slot slot) {
  if (chunks_[slot].distinct == 0) return;  // released already
  const auto holds = [slot](const Shelf& shelf) { return shelf.held(slot) > 0; };
  if (std::none_of(shelves_.begin(), shelves_.end(), holds)) chunks_.erase(slot);
}

}  // namespace tiercache::policy
