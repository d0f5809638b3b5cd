// Whole connections. The input is a script: "|<" starts what the inside end sends, and "|>" what
// the outside end sends. Before them, "B" picks BitTorrent, "L" the local peer, and else Gnutella.
// "#" stands for the handshake of a torrent that is partly held.
#include <cstdlib>

#include "cachenode/p2p/bittorrent/local_peer.h"
#include "cachenode/p2p/bittorrent/relay.h"
#include "cachenode/p2p/gnutella/transfer.h"
#include "tests/cachenode/p2p/rig.h"

using namespace tiercache;
using namespace tiercache::p2p;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static Rig rig({.serve_unverified = true});
  static const Sample sample(std::string(64, 'x'), 16);
  const auto torrent = rig.library().open(sample.infohash);
  if (!torrent->learn(sample.info) ||
      !torrent->accept({0, Bytes::copy_of(sample.data.substr(0, 16))}))
    std::abort();

  std::string_view script(reinterpret_cast<const char*>(data), size);
  const bool local = script.starts_with('L');
  const auto protocol = script.starts_with('B')
                            ? bittorrent::make_relay(rig.library())
                            : gnutella::make_transfers(gnutella::Network::kGnutella, rig.files());
  Wire wire(rig, [&](Link& link) {
    return local ? bittorrent::make_local_peer(rig.depot(), torrent, link) : protocol->start(link);
  });
  for (size_t bar = 0;
       (bar = script.find('|')) != script.npos && bar + 2 <= script.size() && !wire.closed;) {
    const Side from = script[bar + 1] == '<' || local ? kInside : kOutside;
    script.remove_prefix(bar + 2);
    const std::string_view said = script.substr(0, script.find('|'));
    wire.feed(from, said == "#"
                        ? bittorrent::compose_handshake(sample.infohash, std::string(20, 'p'))
                        : std::string(said));
    if (said.size() % 2 == 0) wire.settle();
    wire.time += Millis(500);
  }
  for (const Side side : kSides) wire.end(side);
  if (!wire.aside && !wire.closed) std::abort();
  // No script can put a wrong byte under the torrent's name.
  if (rig.named(bittorrent::torrent_name(sample.infohash)).find_first_not_of("x?") != script.npos)
    std::abort();
  return 0;
}
