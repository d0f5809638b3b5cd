// Cached files that seem to be a torrent's, whatever brought them.
#pragma once

#include <map>
#include <mutex>
#include <set>

#include "cachenode/p2p/bittorrent/piece_layers.h"

namespace tiercache::p2p::bittorrent {

// Thread-safe. Only shareable files are ever found, and their bytes count only once a piece's hash
// matches.
class Lenders {
 public:
  Lenders(Depot& depot, const Metainfo& torrent, PieceLayers& layers)
      : depot_(depot), torrent_(torrent), layers_(layers) {}

  // Blocks. For each file that the torrent's `own` object lacks, it takes one of the same size for
  // which a piece matches; or the newest, if the file is too small to hold a piece. With `root`, it
  // looks only for the v2 files that have it.
  void search(const store::ObjectPtr& own, std::string_view root = {});

  bool cover(uint32_t piece) const;
  // Blocks. Unverified, and empty if bytes are missing.
  Bytes read(uint32_t piece) const;
  // The piece did not match. It is not lent until a search finds a file for which it does.
  void refute(uint32_t piece);

 private:
  using File = Metainfo::File;

  void search_for(const File& file, const store::ObjectPtr& own);
  bool passes(const File& file, const store::ObjectPtr& candidate, ByteRange pieces);
  store::ObjectPtr lender_of(const File& file) const;

  Depot& depot_;
  const Metainfo& torrent_;
  PieceLayers& layers_;
  mutable std::mutex mutex_;
  std::map<const File*, store::ObjectPtr> lenders_;
  RangeSet refuted_;                                       // pieces
  std::set<std::pair<uint32_t, store::ObjectId>> failed_;  // trials, which are not repeated
};

}  // namespace tiercache::p2p::bittorrent
