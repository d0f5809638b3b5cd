// Tells the policy which pieces the inside hosts have, for swarm-aware replacement.
#pragma once

#include <map>
#include <vector>

#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/store/store.h"

namespace tiercache::p2p::bittorrent {

// A host counts once, for as long as it has any connection for the torrent. Not thread-safe.
class Replicas {
 public:
  explicit Replicas(store::Store& store) : store_(store) {}

  void join(uint64_t host) { ++hosts_[host].connections; }
  void leave(uint64_t host);
  size_t hosts() const { return hosts_.size(); }
  // Piece numbers, as a half-open range.
  void add(uint64_t host, ByteRange pieces);
  // Reports from now on, about that object, beginning with what is known already.
  void report_as(const Metainfo& torrent, policy::Key key);

 private:
  struct Host {
    unsigned connections = 0;
    RangeSet pieces;
  };

  void report(ByteRange pieces, int change);
  void report_all(int change);

  store::Store& store_;
  const Metainfo* torrent_ = nullptr;
  policy::Key key_ = 0;
  std::map<uint64_t, Host> hosts_;
};

}  // namespace tiercache::p2p::bittorrent
