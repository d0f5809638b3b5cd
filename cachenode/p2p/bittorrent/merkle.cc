#include "cachenode/p2p/bittorrent/merkle.h"

#include <algorithm>
#include <bit>
#include <map>

#include "common/hash.h"

namespace tiercache::p2p::bittorrent {
namespace {

unsigned layers_over(uint64_t nodes) { return std::countr_zero(std::bit_ceil(nodes)); }

// The root of the subtree with that height and index over `nodes`.
std::string subtree(std::string_view nodes, unsigned height, uint64_t index) {
  const uint64_t size = kNodeSize << height;
  return merkle_root(
      std::string(nodes.substr(std::min<uint64_t>(index * size, nodes.size()), size)),
      uint64_t{1} << height);
}

// Layers count up from the leaves. Those below the pieces' come from data. The others come from the
// proven hashes of one piece's group, which reach the root.
class Tree {
 public:
  Tree(const Metainfo& torrent, const Metainfo::File& file, const TreeSource& source)
      : height(layers_over(parts_of(file.range.size(), kUsualBlock))),
        piece_layer(layers_over(torrent.piece_length / kUsualBlock)),
        torrent_(torrent),
        file_(file),
        source_(source) {}

  // It lies within the group, or is one of the group's uncles. "" if it is not to be had.
  std::string node(unsigned layer, uint64_t index) {
    if (layer < piece_layer) {
      const unsigned up = piece_layer - layer;
      const uint64_t piece = index >> up;
      if (piece * torrent_.piece_length >= file_.range.size()) return subtree("", layer, 0);
      const std::string& leaves = leaves_of(piece);
      return leaves.empty() ? "" : subtree(leaves, layer, index - (piece << up));
    }
    const unsigned above = layer - piece_layer;
    const unsigned group = std::min(height - piece_layer, layers_over(kMostHashesPerRequest));
    if (proven_.empty()) return "";
    const std::string_view nodes = std::string_view(proven_).substr(kHashRequestSize);
    if (above < group) return subtree(nodes, above, index % (uint64_t{1} << (group - above)));
    return std::string(nodes.substr(((size_t{1} << group) + above - group) * kNodeSize, kNodeSize));
  }

  // Chooses the group by a leaf in it. False if that lies past the end of the file.
  bool start_at(uint64_t leaf) {
    if (leaf * kUsualBlock >= file_.range.size()) return false;
    if (height > piece_layer) proven_ = source_.hashes(first_piece() + (leaf >> piece_layer));
    return true;
  }

  const unsigned height;
  const unsigned piece_layer;

 private:
  uint32_t first_piece() const { return file_.range.begin / torrent_.piece_length; }

  const std::string& leaves_of(uint64_t piece) {
    const auto [entry, added] = leaves_.try_emplace(piece);
    const uint64_t used = file_.range.size() - piece * torrent_.piece_length;
    if (added) entry->second = merkle_leaves(source_.data(first_piece() + piece).substr(0, used));
    return entry->second;
  }

  const Metainfo& torrent_;
  const Metainfo::File& file_;
  const TreeSource& source_;
  std::string proven_;
  std::map<uint64_t, std::string> leaves_;
};

}  // namespace

std::string merkle_leaves(std::string_view data) {
  std::string leaves;
  for (size_t at = 0; at < data.size(); at += kUsualBlock)
    leaves += sha256(data.substr(at, kUsualBlock));
  return leaves;
}

std::string merkle_root(std::string layer, uint64_t width) {
  layer.resize(width * kNodeSize);
  while (layer.size() > kNodeSize) {
    std::string above;
    for (size_t at = 0; at < layer.size(); at += 2 * kNodeSize)
      above += sha256(std::string_view(layer).substr(at, 2 * kNodeSize));
    layer = std::move(above);
  }
  return layer;
}

std::string answer_hash_request(const Metainfo& torrent, std::string_view request,
                                const TreeSource& source) {
  if (request.size() != kHashRequestSize) return "";
  const auto file = std::find_if(
      torrent.files.begin(), torrent.files.end(),
      [&](const Metainfo::File& known) { return known.root == request.substr(0, kNodeSize); });
  if (file == torrent.files.end()) return "";
  const auto field = [&](size_t n) -> uint64_t {
    return read_u32(request.substr(kNodeSize + 4 * n));
  };
  const uint64_t base = field(0);
  const uint64_t first = field(1);
  const uint64_t count = field(2);
  const uint64_t last_proof_layer = base + field(3);
  Tree tree(torrent, *file, source);
  if ((base != 0 && base != tree.piece_layer) || !std::has_single_bit(count) ||
      count > kMostHashesPerRequest || first % count != 0 || last_proof_layer >= tree.height ||
      base + layers_over(count) > tree.height || !tree.start_at(first << base)) {
    return "";
  }
  std::string answer(request);
  const auto add = [&](uint64_t layer, uint64_t index) {
    const std::string node = tree.node(layer, index);
    answer += node;
    return !node.empty();
  };
  for (uint64_t index = first; index < first + count; ++index) {
    if (!add(base, index)) return "";
  }
  for (uint64_t layer = base + layers_over(count); layer <= last_proof_layer; ++layer) {
    if (!add(layer, (first >> (layer - base)) ^ 1)) return "";
  }
  return answer;
}

}  // namespace tiercache::p2p::bittorrent
