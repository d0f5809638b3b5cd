// Runs every strategy on a sample of the traffic, to learn which would serve the most bytes.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "cachenode/policy/shelf.h"

namespace tiercache::policy {

// The first leads until another has done better. Histories refer to these by position.
inline constexpr std::array<Strategy, 12> kStrategies{{
    {.half_life = 1, .window = 0.2},
    {.half_life = std::nullopt},
    {.half_life = 0},
    {.half_life = 1},
    {.half_life = 2},
    {.half_life = 3},
    {.half_life = 4},
    {.half_life = 4, .spent_first = true},
    {.half_life = 4, .window = 0.05},
    {.half_life = 2, .window = 0.2},
    {.half_life = 4, .window = 0.2},
    {.half_life = 2, .window = 0.5},
}};

// Chunks below 1/8192 of the capacity are sampled in proportion to their size and then stand for
// that much, so a trial holds some thousands of chunks however many the cache does.
class Trials {
 public:
  // The bytes that each strategy would have served lately.
  using Scores = std::array<double, kStrategies.size()>;
  struct Delivery {
    const Chunk* chunk;
    uint64_t bytes;
  };

  explicit Trials(uint64_t capacity);
  Trials(const Trials&) = delete;

  // The chunks of one finished request.
  void observe(std::span<const Delivery> deliveries, double now);
  // Puts a chunk that a restart found into every trial.
  void preload(const Chunk& chunk);
  void resume(const Scores& scores, double now);

  const Scores& scores() const { return scores_; }
  // The position of the best strategy, which is `incumbent` unless another is clearly better.
  // Strategies for swarms compete only `in_swarm`.
  size_t leader(size_t incumbent, bool in_swarm);

 private:
  struct Sample {
    Slot slot;
    double whole;  // the chunk's distinct bytes, and those delivered, as scaled by sampling
    double delivered;
  };

  void sample(const Delivery& delivery);
  void fill_samples();
  void release(Slot slot);

  double least_size_;
  Slots<Chunk> chunks_;  // copies of those that some shelf holds
  std::vector<Shelf> shelves_;
  Scores scores_{};
  double scored_at_ = 0;
  size_t uncompared_calls_ = 0;
  std::vector<Sample> samples_;
  std::vector<Slot> evicted_;
};

}  // namespace tiercache::policy
