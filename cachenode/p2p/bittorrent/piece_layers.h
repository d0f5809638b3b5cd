// The piece hashes of a v2 torrent, which its info dictionary leaves out (BEP 52).
#pragma once

#include <map>
#include <mutex>

#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::bittorrent {

// Thread-safe. It holds only `hashes` payloads that lead to their file's root.
class PieceLayers {
 public:
  explicit PieceLayers(Depot& depot) : depot_(depot) {}

  // The hash request without whose answer the piece cannot be verified, or "".
  std::string missing(const Metainfo& torrent, uint32_t piece) const;

  // Blocks. True if they are proven, and new.
  bool learn(const Metainfo& torrent, std::string_view hashes);
  // Blocks, to look on disk too. What Metainfo::verify() needs for the piece, or "".
  std::string hashes_for(const Metainfo& torrent, uint32_t piece);

 private:
  bool knows(const std::string& request) const;

  Depot& depot_;
  mutable std::mutex mutex_;
  std::map<std::string, std::string> answers_;  // by their request
};

}  // namespace tiercache::p2p::bittorrent
