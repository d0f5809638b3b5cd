// What a torrent needs of the nodes above this one.
#pragma once

#include <string>
#include <vector>

#include "cachenode/p2p/options.h"
#include "cachenode/store/bytes.h"

namespace tiercache::p2p::bittorrent {

struct Piece {
  uint32_t index = 0;
  Bytes data;
  std::string hashes;  // see Metainfo::hash_request_for()
};

inline constexpr unsigned kMostHops = 4;

// How far a question may still travel, and for how long.
struct Reach {
  unsigned hops = 0;
  Millis time{0};
};

// Thread-safe. Every call blocks for a bounded time, and nothing that it returns is trusted.
class Elders {
 public:
  struct Holdings {
    std::string info;  // if it was asked for
    std::vector<bool> pieces;
  };

  virtual ~Elders() = default;
  // Fails with kNotFound if they lack the info dictionary.
  virtual Result<Holdings> describe(const InfoHash& torrent, bool with_info, Reach reach) = 0;
  virtual Result<Piece> fetch(const InfoHash& torrent, uint32_t piece, size_t size,
                              Reach reach) = 0;
  // Either of `info` and `piece` may be empty. Fails with kNotFound if they need `info`.
  virtual Status offer(const InfoHash& torrent, std::string_view info, const Piece& piece,
                       Reach reach) = 0;
};

}  // namespace tiercache::p2p::bittorrent
