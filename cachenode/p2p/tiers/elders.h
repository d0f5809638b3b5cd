// The client of tiercache.v1.Torrents: how a node asks its parents about torrents.
#pragma once

#include <memory>

#include "cachenode/p2p/bittorrent/library.h"
#include "common/live.h"
#include "proto/credentials.h"
#include "resolver/parents.h"

namespace tiercache::p2p {

// A torrent goes to the parent that its name chooses, so all sites meet at the same one.
std::unique_ptr<bittorrent::Elders> make_elders(std::shared_ptr<resolver::Parents> parents,
                                                const Live<Credentials>& credentials);

}  // namespace tiercache::p2p
