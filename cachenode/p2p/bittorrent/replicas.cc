#include "cachenode/p2p/bittorrent/replicas.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr size_t kMostRunsPerHost = 4096;

}  // namespace

void Replicas::leave(uint64_t host) {
  Host& leaving = hosts_[host];
  if (--leaving.connections > 0) return;
  for (const ByteRange pieces : leaving.pieces.ranges()) report(pieces, -1);
  hosts_.erase(host);
}

void Replicas::add(uint64_t host, ByteRange pieces) {
  RangeSet& had = hosts_[host].pieces;
  while (const auto gained = had.first_gap(pieces)) {
    const bool joins = had.count({std::max<uint64_t>(gained->begin, 1) - 1, gained->end + 1}) > 0;
    if (!joins && had.ranges().size() >= kMostRunsPerHost) return;
    had.add(*gained);
    report(*gained, +1);
  }
}

void Replicas::report_as(const Metainfo& torrent, policy::Key key) {
  if (torrent_ && key == key_) return;
  report_all(-1);
  torrent_ = &torrent;
  key_ = key;
  report_all(+1);
}

void Replicas::report_all(int change) {
  for (const auto& entry : hosts_) {
    for (const ByteRange pieces : entry.second.pieces.ranges()) report(pieces, change);
  }
}

void Replicas::report(ByteRange pieces, int change) {
  if (!torrent_) return;
  const uint64_t length = torrent_->piece_length;
  const ByteRange bytes{pieces.begin * length, std::min(pieces.end * length, torrent_->size)};
  if (!bytes.empty()) store_.replicas_changed(key_, bytes, change);
}

}  // namespace tiercache::p2p::bittorrent
