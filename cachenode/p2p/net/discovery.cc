#include "cachenode/p2p/net/discovery.h"

#include "cachenode/log.h"
#include "cachenode/p2p/bittorrent/local_peer.h"

namespace tiercache::p2p {
namespace {

constexpr size_t kDatagramsPerTurn = 64;

}  // namespace

Status Discovery::listen_on(const std::string& interface) {
  for (const bool v6 : {false, true}) {
    auto socket = listen_for_announcements(interface, v6);
    if (!socket && !v6) return socket.error();
    if (!socket) {
      log::warning("going without IPv6: {}", socket.error().message);
      break;
    }
    watch_socket(loops_.next(), *std::move(socket), [this](int number) {
      hear(number);
      return true;
    });
  }
  return {};
}

void Discovery::hear(int socket) {
  for (size_t left = kDatagramsPerTurn; left > 0; --left) {
    const auto datagram = receive_datagram(socket);
    if (!datagram) return;
    const auto announcement = bittorrent::parse_announcement(datagram->second);
    if (!announcement || !rules_->admit(datagram->first)) continue;
    for (const InfoHash& infohash : announcement->infohashes)
      visit({datagram->first, announcement->port}, infohash);
  }
}

void Discovery::visit(const Endpoint& client, const InfoHash& infohash) {
  const std::tuple key(client.address, client.port, infohash);
  {
    const std::lock_guard lock(mutex_);
    if (visits_.size() >= board_.most_sessions || !visits_.insert(key).second) return;
  }
  const std::shared_ptr<void> token(nullptr, [this, key](void* /*nothing*/) {
    const std::lock_guard lock(mutex_);
    visits_.erase(key);
  });
  const auto torrent = library_.open(infohash);
  if (!torrent) return;
  torrent->survey([this, torrent, client, token] {
    if (torrent->excluded()) return;
    const auto start = [this, torrent](Link& link) {
      return bittorrent::make_local_peer(library_.depot, torrent, link);
    };
    open_connection(loops_.next(), board_, traffic, client, start, token);
  });
}

}  // namespace tiercache::p2p
