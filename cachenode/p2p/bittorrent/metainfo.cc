#include "cachenode/p2p/bittorrent/metainfo.h"

#include <algorithm>
#include <bit>

#include "cachenode/p2p/bittorrent/merkle.h"
#include "common/bencode.h"
#include "common/hash.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr size_t kSha1Size = 20;
constexpr uint64_t kLongestPiece = 512 * kMiB;

bool add_file(Metainfo& torrent, Bencoded entry, bool v2) {
  const auto has = [&](char attribute) {
    return entry["attr"].text().find(attribute) != std::string_view::npos;
  };
  if (has('l') && !entry["length"]) return true;  // a symbolic link need not state it (BEP 47)
  const auto size = entry["length"].number();
  if (!size || *size > kMostPieces * kLongestPiece || torrent.size > kMostPieces * kLongestPiece)
    return false;
  if (*size == 0) return true;
  const std::string_view root = v2 ? entry["pieces root"].text() : "";
  if (v2) torrent.size = parts_of(torrent.size, torrent.piece_length) * torrent.piece_length;
  if (v2 || !has('p')) torrent.files.push_back({{torrent.size, torrent.size + *size}, root});
  torrent.size += *size;
  return !v2 || root.size() == kNodeSize;
}

bool add_tree(Metainfo& torrent, Bencoded tree) {
  bool sound = tree.is_dictionary();
  tree.each([&](std::string_view name, Bencoded node) {
    sound = sound && (name.empty() ? add_file(torrent, node, true) : add_tree(torrent, node));
  });
  return sound;
}

bool add_list(Metainfo& torrent, Bencoded info) {
  const Bencoded list = info["files"];
  if (!list) return add_file(torrent, info, false);
  bool sound = true;
  list.each(
      [&](auto /*key*/, Bencoded entry) { sound = sound && add_file(torrent, entry, false); });
  return sound;
}

}  // namespace

Result<std::unique_ptr<Metainfo>> Metainfo::parse(std::string raw, const InfoHash& infohash) {
  const InfoHash v1 = sha1(raw);
  const InfoHash v2 = sha256(raw).substr(0, kInfoHashSize);
  if (infohash != v1 && infohash != v2)
    return Error{Fault::kDamaged, "the info dictionary does not match its infohash"};
  std::unique_ptr<Metainfo> torrent(new Metainfo(std::move(raw)));
  const Bencoded info = Bencoded::parse(torrent->info);
  torrent->is_private = info["private"] && info["private"].number() != 0;
  torrent->piece_length = info["piece length"].number().value_or(0);
  torrent->piece_hashes_ = info["pieces"].text();
  const bool has_v1 = !torrent->piece_hashes_.empty();
  if (has_v1) torrent->infohashes.push_back(v1);
  if (info["meta version"].number() == 2) torrent->infohashes.push_back(v2);
  torrent->name = info["name"].text();
  const uint64_t length = torrent->piece_length;
  const bool sound =
      std::count(torrent->infohashes.begin(), torrent->infohashes.end(), infohash) > 0 &&
      length > 0 && length <= kLongestPiece &&
      (has_v1 ? add_list(*torrent, info)
              : length >= kUsualBlock && std::has_single_bit(length) &&
                    add_tree(*torrent, info["file tree"])) &&
      !torrent->files.empty() && parts_of(torrent->size, length) <= kMostPieces &&
      (!has_v1 || torrent->piece_hashes_.size() == kSha1Size * torrent->piece_count());
  if (!sound) return invalid("the info dictionary does not describe a torrent");
  return torrent;
}

ByteRange Metainfo::range_of(uint32_t piece) const {
  return ByteRange{piece * piece_length, (piece + uint64_t{1}) * piece_length}.intersect({0, size});
}

ByteRange Metainfo::range_of(Block block) const {
  const ByteRange piece = range_of(block.piece);
  if (block.end() > (piece_hashes_.empty() ? piece_length : piece.size())) return {};
  return piece.intersect({piece.begin + block.offset, piece.begin + block.end()});
}

std::span<const Metainfo::File> Metainfo::files_in(ByteRange range) const {
  const auto first = std::partition_point(
      files.begin(), files.end(), [&](const File& file) { return file.range.end <= range.begin; });
  return {first, std::partition_point(first, files.end(), [&](const File& file) {
            return file.range.begin < range.end;
          })};
}

std::string Metainfo::hash_request(const File& file, uint64_t piece_in_file) const {
  const uint64_t width = std::bit_ceil(parts_of(file.range.size(), piece_length));
  if (file.root.empty() || width == 1 || piece_in_file >= width) return "";
  const uint64_t count = std::min(width, kMostHashesPerRequest);
  return std::string(file.root) + u32(std::countr_zero(piece_length / kUsualBlock)) +
         u32(piece_in_file / count * count) + u32(count) + u32(std::countr_zero(width) - 1);
}

std::string Metainfo::hash_request_for(uint32_t piece) const {
  const ByteRange range = range_of(piece);
  if (!piece_hashes_.empty() || range.empty()) return "";
  const File& file = files_in(range).front();
  return hash_request(file, (range.begin - file.range.begin) / piece_length);
}

bool Metainfo::proves(std::string_view hashes) const {
  if (hashes.size() < kHashRequestSize) return false;
  const std::string_view root = hashes.substr(0, kNodeSize);
  const uint32_t first = read_u32(hashes.substr(36));
  const bool asked = std::any_of(files.begin(), files.end(), [&](const File& file) {
    return file.root == root && hash_request(file, first) == hashes.substr(0, kHashRequestSize);
  });
  if (!asked) return false;
  const size_t count = read_u32(hashes.substr(40));
  const size_t uncles = read_u32(hashes.substr(44)) + 1 - std::countr_zero(count);
  hashes.remove_prefix(kHashRequestSize);
  if (hashes.size() != (count + uncles) * kNodeSize) return false;
  std::string node = merkle_root(std::string(hashes.substr(0, count * kNodeSize)), count);
  for (size_t level = 0; level < uncles; ++level) {
    const std::string uncle(hashes.substr((count + level) * kNodeSize, kNodeSize));
    node = sha256((first / count >> level) % 2 == 0 ? node + uncle : uncle + node);
  }
  return node == root;
}

bool Metainfo::verify(uint32_t piece, std::string_view data, std::string_view hashes) const {
  const ByteRange range = range_of(piece);
  if (range.empty() || data.size() != range.size()) return false;
  if (!piece_hashes_.empty())
    return sha1(data) == piece_hashes_.substr(piece * kSha1Size, kSha1Size);

  const File& file = files_in(range).front();
  const size_t used = range.intersect(file.range).size();
  if (data.find_first_not_of('\0', used) != data.npos) return false;
  const std::string leaves = merkle_leaves(data.substr(0, used));
  if (file.range.size() <= piece_length)
    return merkle_root(leaves, std::bit_ceil(leaves.size() / kNodeSize)) == file.root;
  const size_t index = (range.begin - file.range.begin) / piece_length % kMostHashesPerRequest;
  return hashes.starts_with(hash_request_for(piece)) &&
         merkle_root(leaves, piece_length / kUsualBlock) ==
             hashes.substr(kHashRequestSize + index * kNodeSize, kNodeSize);
}

}  // namespace tiercache::p2p::bittorrent
