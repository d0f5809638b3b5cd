#include "cachenode/p2p/bittorrent/piece_layers.h"

#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

std::string hashes_key(std::string_view request) { return "hashes " + to_hex(request); }

}  // namespace

bool PieceLayers::knows(const std::string& request) const {
  const std::lock_guard lock(mutex_);
  return answers_.contains(request);
}

std::string PieceLayers::missing(const Metainfo& torrent, uint32_t piece) const {
  std::string request = torrent.hash_request_for(piece);
  return request.empty() || knows(request) ? "" : request;
}

bool PieceLayers::learn(const Metainfo& torrent, std::string_view hashes) {
  const std::string request(hashes.substr(0, kHashRequestSize));
  if (knows(request) || !torrent.proves(hashes)) return false;
  depot_.keep(hashes_key(request), hashes);
  const std::lock_guard lock(mutex_);
  return answers_.emplace(request, hashes).second;
}

std::string PieceLayers::hashes_for(const Metainfo& torrent, uint32_t piece) {
  if (const std::string request = missing(torrent, piece); !request.empty())
    learn(torrent, depot_.kept(hashes_key(request)).value_or(""));
  const std::lock_guard lock(mutex_);
  const auto found = answers_.find(torrent.hash_request_for(piece));
  return found == answers_.end() ? "" : found->second;
}

}  // namespace tiercache::p2p::bittorrent
