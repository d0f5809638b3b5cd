// Infers a torrent's piece length from its requests, as in section 4.2 of the pCache paper.
#pragma once

#include <cstdint>
#include <optional>

#include "cachenode/p2p/bittorrent/wire.h"

namespace tiercache::p2p::bittorrent {

// The estimate is the least power of two that holds every request. It is given once it is likely
// enough, counting only the requests since the largest one. That reset is not enough when many
// connections each start a piece at once, so connections must also have been seen to jump.
class PieceLengthGuess {
 public:
  static constexpr double kConfidence = 0.999;

  // The chance that `estimate` is right after so many samples spread evenly over the piece.
  static double confidence(uint64_t estimate, unsigned samples);

  // `previous` is the request before it on the same connection.
  void observe(Block request, std::optional<Block> previous);
  // Absent until it is likely enough, and again for a while after a request has disproved it.
  std::optional<uint64_t> length() const;
  // It has stood for so many requests that blocks may be served by it.
  bool settled() const;

 private:
  uint64_t largest_end_ = 0;
  uint64_t estimate_ = 0;
  unsigned since_largest_ = 0;
  unsigned since_estimate_ = 0;
  unsigned jumps_ = 0;
  bool confident_ = false;
};

}  // namespace tiercache::p2p::bittorrent
