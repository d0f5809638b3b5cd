// The peer wire protocol's handshake and frames (BEP 3, 6, 9, 10, 52), and announcements (BEP 14).
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cachenode/p2p/options.h"
#include "common/range.h"

namespace tiercache::p2p::bittorrent {

inline constexpr std::string_view kSignature = "\023BitTorrent protocol";
inline constexpr uint32_t kUsualBlock = 16 << 10;  // also a merkle leaf, and a part of metadata
inline constexpr uint32_t kLargestBlock = 128 << 10;
inline constexpr uint32_t kMostPieces = 1 << 20;
inline constexpr size_t kHashRequestSize = 48;  // a `hashes` payload starts by repeating it
inline constexpr uint64_t kMostHashesPerRequest = 512;

enum class Id : uint8_t {
  kChoke = 0,
  kUnchoke = 1,
  kInterested = 2,
  kNotInterested = 3,
  kHave = 4,
  kBitfield = 5,
  kRequest = 6,
  kPiece = 7,
  kCancel = 8,
  kHaveAll = 14,
  kHaveNone = 15,
  kReject = 16,
  kAllowedFast = 17,
  kExtended = 20,
  kHashRequest = 21,
  kHashes = 22,
  kHashReject = 23,
};

struct Block {
  uint32_t piece = 0;
  uint32_t offset = 0;
  uint32_t size = 0;

  uint64_t end() const { return uint64_t{offset} + size; }
  auto operator<=>(const Block&) const = default;
};

// A handshake as far as its infohash, after which a peer may wait for the other's.
struct Handshake {
  InfoHash infohash;
  bool fast = false;
  bool extensions = false;
  bool azureus = false;
};

// One unit of a stream. Its views last until the reader is used again.
struct Frame {
  enum class Kind { kHandshake, kPeerId, kKeepAlive, kMessage };

  Kind kind = Kind::kMessage;
  std::string_view raw;

  Handshake handshake() const;
  Id id() const { return static_cast<Id>(raw[4]); }
  std::string_view payload() const { return raw.substr(5); }
  // That of a well-formed request, cancel, reject or piece.
  std::optional<Block> block() const;
  // That of a well-formed have or allowed-fast.
  std::optional<uint32_t> piece() const;
  // The runs of pieces that a have, have-all or bitfield announces.
  std::vector<ByteRange> pieces_had() const;
};

// Cuts one direction of a connection into frames.
class FrameReader {
 public:
  // Consumes `data` up to the end of the next frame, or all of it if that is not complete.
  std::optional<Frame> next(std::string_view& data);
  // The stream is not BitTorrent, or has a frame too large to hold. Nothing more is consumed.
  bool lost() const { return lost_; }
  // What has been consumed and is in no frame yet.
  std::string_view unfinished() const { return handed_out_ ? std::string_view() : partial_; }
  size_t footprint() const { return partial_.capacity(); }

 private:
  size_t wanted(std::string_view start);

  Frame::Kind stage_ = Frame::Kind::kHandshake;
  std::string partial_;
  bool handed_out_ = false;
  bool lost_ = false;
};

uint32_t read_u32(std::string_view bytes);
std::string u32(uint32_t number);

std::string compose_handshake(const InfoHash& infohash, std::string_view peer_id);
std::string compose(Id id, std::string_view payload = {});
// A request, cancel or reject; or, for a piece, all that comes before its data.
std::string compose(Id id, Block block);
std::string compose_extended(uint8_t extension, std::string_view payload);

std::string pack_bits(const std::vector<bool>& bits);
std::vector<bool> unpack_bits(std::string_view bytes);

struct Announcement {
  uint16_t port = 0;
  std::vector<InfoHash> infohashes;
};
std::optional<Announcement> parse_announcement(std::string_view datagram);

}  // namespace tiercache::p2p::bittorrent
