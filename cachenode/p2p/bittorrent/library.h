// The torrents that are in use.
#pragma once

#include <map>
#include <mutex>

#include "cachenode/p2p/bittorrent/torrent.h"

namespace tiercache::p2p::bittorrent {

// Thread-safe. There is one Torrent for an infohash while anyone holds it.
class Library {
 public:
  // `elders` may be null.
  Library(Depot& depot, Elders* elders) : depot(depot), elders_(elders) {}

  // Does not block. Null if too many are in use.
  std::shared_ptr<Torrent> open(const InfoHash& infohash);
  // Blocks. Removes a torrent under all its infohashes. False if nothing of it was held.
  bool purge(const InfoHash& infohash);
  // Blocks. Purges those with an infohash that starts with these lower-case hexadecimal digits, and
  // tells how many were held.
  size_t purge_starting_with(const std::string& digits);
  // Blocks. Takes up the lists of allowed and denied torrents, and purges the denied ones.
  void apply_lists(const Options& options);
  // Does not block. Those that are in use, or were lately.
  std::vector<std::shared_ptr<const Torrent>> active() const;

  Depot& depot;

 private:
  struct Entry {
    std::shared_ptr<Torrent> torrent;
    Clock::time_point used;
  };

  void tidy(bool crowded);

  Elders* const elders_;
  mutable std::mutex mutex_;
  std::map<InfoHash, Entry> entries_;
  Clock::time_point next_tidying_;
};

}  // namespace tiercache::p2p::bittorrent
