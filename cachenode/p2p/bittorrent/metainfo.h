// A torrent's info dictionary (v1, v2 or hybrid), and the checks that it allows.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "cachenode/p2p/bittorrent/wire.h"
#include "common/range.h"

namespace tiercache::p2p::bittorrent {

inline constexpr size_t kLargestInfo = 16 << 20;

constexpr uint64_t parts_of(uint64_t size, uint64_t part) { return (size + part - 1) / part; }

// Immutable. A torrent's bytes are its files end to end, with zeros for pad files and, in v2, up to
// the piece boundary at which each file starts.
class Metainfo {
 public:
  struct File {
    ByteRange range;
    std::string_view root;  // of its merkle tree, if the torrent is v2 only
  };

  // Fails with kDamaged unless `info` hashes to `infohash`, and with kInvalid if it is malformed.
  static Result<std::unique_ptr<Metainfo>> parse(std::string info, const InfoHash& infohash);
  Metainfo(const Metainfo&) = delete;

  uint32_t piece_count() const { return parts_of(size, piece_length); }
  ByteRange range_of(uint32_t piece) const;
  // Empty unless the block lies within its piece. In v2, libtorrent asks for zeros past the end of
  // the last file too, which this leaves out.
  ByteRange range_of(Block block) const;
  std::span<const File> files_in(ByteRange range) const;
  // The torrent's bytes are those of its only file.
  bool is_one_file() const { return files.size() == 1 && files[0].range.size() == size; }

  // Pieces of larger v2 files are checked against hashes that are not in the info dictionary.
  // This is the payload of the hash request that brings them, or "" if the piece needs none.
  std::string hash_request_for(uint32_t piece) const;
  // Whether a `hashes` payload answers such a request, and leads to its file's root.
  bool proves(std::string_view hashes) const;
  // `hashes` is the proven answer to hash_request_for(piece), if there is such a request.
  bool verify(uint32_t piece, std::string_view data, std::string_view hashes) const;

  const std::string info;
  std::vector<InfoHash> infohashes;  // a hybrid has two, v1 first
  std::string_view name;             // any bytes
  bool is_private = false;
  uint64_t piece_length = 0;
  uint64_t size = 0;
  std::vector<File> files;  // in order, without pad files and empty ones

 private:
  explicit Metainfo(std::string info) : info(std::move(info)) {}

  std::string hash_request(const File& file, uint64_t piece_in_file) const;

  std::string_view piece_hashes_;  // v1
};

}  // namespace tiercache::p2p::bittorrent
