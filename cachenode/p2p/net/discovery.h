// Hears clients' local service discovery (BEP 14), and connects to them as the local peer.
#pragma once

#include <mutex>
#include <set>

#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/bittorrent/library.h"
#include "cachenode/p2p/net/connection.h"

namespace tiercache::p2p {

// It only ever connects to the address that announced itself, and only if `rules` admit that. It
// must outlive the loops' work.
class Discovery {
 public:
  Discovery(Switchboard& board, EventLoops& loops, bittorrent::Library& library,
            const Live<ClientRules>& rules)
      : board_(board), loops_(loops), library_(library), rules_(rules) {}

  // Fails with kLocal.
  Status listen_on(const std::string& interface);

  Traffic traffic;

 private:
  void hear(int socket);
  void visit(const Endpoint& client, const InfoHash& infohash);

  Switchboard& board_;
  EventLoops& loops_;
  bittorrent::Library& library_;
  const Live<ClientRules>& rules_;
  std::mutex mutex_;
  std::set<std::tuple<IpAddress, uint16_t, InfoHash>> visits_;  // in progress
};

}  // namespace tiercache::p2p
