// The server of tiercache.v1.Torrents: what a node answers its children about torrents.
#pragma once

#include <memory>

#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/bittorrent/library.h"
#include "common/live.h"

namespace grpc {
class Service;
}

namespace tiercache::p2p {

// Its calls block threads of gRPC's, a bounded number of them, and never a loop. An upload must be
// authorized.
std::shared_ptr<grpc::Service> make_torrent_service(bittorrent::Library& library,
                                                    const Live<ClientRules>& rules);

}  // namespace tiercache::p2p
