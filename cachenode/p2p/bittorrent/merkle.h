// The hash trees of v2 files (BEP 52).
#pragma once

#include <functional>

#include "cachenode/p2p/bittorrent/metainfo.h"

namespace tiercache::p2p::bittorrent {

inline constexpr size_t kNodeSize = 32;

// The hashes of its 16 KiB blocks, end to end.
std::string merkle_leaves(std::string_view data);
// The root over `width` nodes, a power of two, of which those after `layer` are zero.
std::string merkle_root(std::string layer, uint64_t width);

// Where a file's tree comes from. Both give what has been verified, or "".
struct TreeSource {
  std::function<std::string(uint32_t piece)> hashes;  // see Metainfo::hash_request_for()
  std::function<std::string(uint32_t piece)> data;
};

// The payload of the `hashes` message that answers a request at the leaf or the piece layer. It is
// "" if the request is malformed, or the source lacks something.
std::string answer_hash_request(const Metainfo& torrent, std::string_view request,
                                const TreeSource& source);

}  // namespace tiercache::p2p::bittorrent
