// Both ends of tiercache.v1.Torrents.
#pragma once

#include <memory>

#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/bittorrent/library.h"
#include "proto/credentials.h"
#include "resolver/parents.h"

namespace grpc {
class Service;
}

namespace tiercache::p2p {

// A torrent goes to the parent that its name chooses, so all sites meet at the same one.
std::unique_ptr<bittorrent::Elders> make_elders(std::shared_ptr<resolver::Parents> parents,
                                                const Live<Credentials>& credentials);

// Its calls block threads of gRPC's, a bounded number of them, and never a loop. An upload must be
// authorized.
std::shared_ptr<grpc::Service> make_torrent_service(bittorrent::Library& library,
                                                    const Live<ClientRules>& rules);

}  // namespace tiercache::p2p
