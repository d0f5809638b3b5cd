// The node as a peer in its own name, for clients whose other connections it cannot read.
#pragma once

#include "cachenode/p2p/bittorrent/torrent.h"

namespace tiercache::p2p::bittorrent {

// A session for a connection that the node has opened to an inside client. It offers the verified
// pieces that are available, and the info dictionary, and never chokes. It asks only for the hashes
// that the node lacks, by which files that came another way can be recognised.
std::unique_ptr<Session> make_local_peer(Depot& depot, std::shared_ptr<Torrent> torrent,
                                         Link& link);

}  // namespace tiercache::p2p::bittorrent
