// BitTorrent between an inside and an outside peer.
#pragma once

#include "cachenode/p2p/bittorrent/library.h"
#include "cachenode/p2p/protocol.h"

namespace tiercache::p2p::bittorrent {

// Its sessions withhold the inside peer's requests that the cache can meet, and answer them in the
// outside peer's place. All else is relayed unchanged, and the blocks that come back are kept.
std::unique_ptr<Protocol> make_relay(Library& library);

}  // namespace tiercache::p2p::bittorrent
