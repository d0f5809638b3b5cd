// Gives a torrent's files to the rest of the cache, as whole files.
#pragma once

#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::bittorrent {

// A torrent with more neither gives files nor borrows any.
inline constexpr size_t kMostFiles = 20'000;

// All of these block.

// Gives each file of a complete torrent its sha256: and urn:sha1: names. Those of a torrent with
// several are copied, since a name stands for a whole object.
void publish_files(Depot& depot, const Metainfo& torrent, NameEntry& name);
// Whether that has ever run to its end.
bool files_published(Depot& depot, const Metainfo& torrent);
// Removes those copies.
void retire_files(Depot& depot, const InfoHash& infohash);

}  // namespace tiercache::p2p::bittorrent
