// Gnutella and FastTrack downloads by an inside peer.
#pragma once

#include "cachenode/p2p/gnutella/file.h"
#include "cachenode/p2p/gnutella/message.h"

namespace tiercache::p2p::gnutella {

// Its sessions answer a request from the cache, or ask the peer for just the span that is missing
// and merge the two into one reply. `files` outlives it.
std::unique_ptr<Protocol> make_transfers(Network network, Files& files);

}  // namespace tiercache::p2p::gnutella
