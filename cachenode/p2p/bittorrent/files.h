// A torrent's files as whole files: taken from, and given to, the rest of the cache.
#pragma once

#include <map>

#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::bittorrent {

// Cached files that seem to be a torrent's. Their bytes count only once a piece's hash matches.
// Immutable.
class Lenders {
 public:
  using Check = std::function<bool(uint32_t piece, std::string_view data)>;

  // Blocks. Of the files with the right size, it takes one for which a piece passes `check`. For a
  // file too small to hold a piece, it takes the newest.
  Lenders(Depot& depot, const Metainfo& torrent, const store::ObjectPtr& own, const Check& check);

  bool cover(uint32_t piece) const;
  // Blocks. Unverified, and empty if bytes are missing.
  Bytes read(uint32_t piece) const;

 private:
  // Visits the lenders of a piece with the ranges that it needs of them, while that returns true.
  template <typename Visit>
  bool each_part(uint32_t piece, Visit visit) const;

  Depot& depot_;
  const Metainfo& torrent_;
  std::map<const Metainfo::File*, store::ObjectPtr> lenders_;
};

// Blocks. Gives each file of a complete torrent its sha256: and urn:sha1: names. Those of a torrent
// with several are copied, since a name stands for a whole object.
void publish_files(Depot& depot, const Metainfo& torrent, NameEntry& name);
// Blocks. Removes those copies.
void retire_files(Depot& depot, const InfoHash& infohash);

}  // namespace tiercache::p2p::bittorrent
