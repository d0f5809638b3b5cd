// The blocks of one torrent that have not been verified yet.
#pragma once

#include <map>
#include <set>

#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/p2p/bittorrent/piece_length.h"
#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::bittorrent {

// Where a block can be read.
struct Place {
  store::ObjectPtr object;  // null if nowhere
  ByteRange range;
  bool verified = true;
};

// Blocks wait in memory while their piece is likely to be verified soon. Otherwise they go to a
// nameless object, laid out by the known or inferred piece length. Not thread-safe; nothing blocks
// unless it says so.
class Staging {
 public:
  struct Waiting {
    Bytes bytes;
    Allowance::Share share;
  };
  using Blocks = std::map<uint32_t, Waiting>;  // by offset

  // Everything that a piece needs, taken out to be verified.
  struct Parts {
    uint32_t piece = 0;
    Blocks blocks;
    Place spilled;
    store::ObjectPtr verified;

    // Blocks. Empty if bytes have been lost meanwhile.
    Bytes join(const Metainfo& torrent, Depot& depot) const;
  };
  // What an earlier run left.
  struct Saved {
    store::ObjectPtr object;
    uint64_t stride = 0;
  };

  Staging(Depot& depot, const InfoHash& infohash);
  // Blocks, and needs no lock.
  Saved saved() const;
  void resume(Saved saved);

  void observe(Block request, std::optional<Block> previous, uint64_t client);
  // Ends the guessing.
  void describe(const Metainfo& torrent);
  void add(Block block, std::string_view data);
  // For serving without verification, which is only done while the torrent is unknown.
  Place find(Block block) const;

  // `verified` is the torrent's own object, or null. Eviction may have left part of the piece
  // there, and no peer is asked for that part.
  std::optional<Parts> take_if_complete(uint32_t piece, const store::ObjectPtr& verified);
  // What was spilled of the piece is of no more use, or is bad.
  void settle(uint32_t piece);
  // The pieces of which it has any bytes.
  std::set<uint32_t> pieces() const;
  // Moves the pieces that got their last block before `time` out of memory.
  void spill_older_than(Clock::time_point time);
  void clear();

 private:
  struct Partial {
    Blocks blocks;
    RangeSet covered;
    Clock::time_point touched;
  };

  void spill(uint32_t piece, uint32_t offset, const Bytes& bytes);
  void drop_object();
  Place spilled(uint32_t piece, ByteRange within) const;

  Depot& depot_;
  const std::string key_;
  const Metainfo* torrent_ = nullptr;
  PieceLengthGuess guess_;
  std::map<uint32_t, Partial> partials_;
  store::ObjectPtr object_;
  uint64_t stride_ = 0;         // from one piece to the next in the object; 0 while unknown
  std::set<uint32_t> spilled_;  // pieces with useful bytes there; kept once torrent_ is known
};

// Where the depot records that object.
std::string staging_key(const InfoHash& infohash);

}  // namespace tiercache::p2p::bittorrent
