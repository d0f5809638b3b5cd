#include "cachenode/p2p/bittorrent/piece_length.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

namespace tiercache::p2p::bittorrent {
namespace {

// The assumed shares of piece lengths from 16 KiB to 256 MiB. Only their rough shape matters.
constexpr std::array kPrior{2.0, 4.0, 6.0, 8.0, 20.0, 16.0, 14.0, 12.0,
                            9.0, 4.0, 3.0, 1.0, 0.5,  0.25, 0.25};
constexpr unsigned kJumpsNeeded = 2;
constexpr unsigned kSamplesToSettle = 100;

}  // namespace

double PieceLengthGuess::confidence(uint64_t estimate, unsigned samples) {
  const size_t first = std::countr_zero(estimate / kUsualBlock);
  if (first >= kPrior.size() || samples == 0) return 0;
  // Equations 1 and 2, without the factor 1 - 2^-n that all their terms share.
  double evidence = 0;
  for (size_t k = first; k < kPrior.size(); ++k)
    evidence += kPrior[k] * std::pow(0.5, static_cast<double>(k - first) * samples);
  return kPrior[first] / evidence;
}

void PieceLengthGuess::observe(Block request, std::optional<Block> previous) {
  if (request.end() > estimate_) {
    *this = {};
    estimate_ = std::bit_ceil(std::max<uint64_t>(request.end(), kUsualBlock));
  } else if (previous && previous->end() > estimate_ / 2 &&
             (previous->piece != request.piece || previous->end() != request.offset)) {
    ++jumps_;
  }
  since_largest_ = request.end() > largest_end_ ? 1 : since_largest_ + 1;
  largest_end_ = std::max(largest_end_, request.end());
  since_estimate_ = std::min(since_estimate_ + 1, kSamplesToSettle);
  confident_ = confident_ ||
               (jumps_ >= kJumpsNeeded && confidence(estimate_, since_largest_) >= kConfidence);
}

std::optional<uint64_t> PieceLengthGuess::length() const {
  return confident_ ? std::optional(estimate_) : std::nullopt;
}

bool PieceLengthGuess::settled() const { return confident_ && since_estimate_ >= kSamplesToSettle; }

}  // namespace tiercache::p2p::bittorrent
