#include "cachenode/p2p/bittorrent/wire.h"

#include <algorithm>

#include "cachenode/p2p/protocol.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr size_t kReservedAt = 20;
constexpr size_t kInfoHashAt = 28;
constexpr size_t kPeerIdSize = 20;
constexpr size_t kLengthSize = 4;
constexpr size_t kLargestMessage = kLargestBlock + 9;

}  // namespace

Handshake Frame::handshake() const {
  const std::string_view reserved = raw.substr(kReservedAt);
  return {InfoHash(raw.substr(kInfoHashAt)), (reserved[7] & 0x04) != 0, (reserved[5] & 0x10) != 0,
          (reserved[0] & 0x80) != 0};
}

std::optional<Block> Frame::block() const {
  const std::string_view body = payload();
  const bool has_data = id() == Id::kPiece;
  if (has_data ? body.size() < 8 : body.size() != 12) return std::nullopt;
  return Block{read_u32(body), read_u32(body.substr(4)),
               has_data ? static_cast<uint32_t>(body.size() - 8) : read_u32(body.substr(8))};
}

std::optional<uint32_t> Frame::piece() const {
  return payload().size() == 4 ? std::optional(read_u32(payload())) : std::nullopt;
}

std::vector<ByteRange> Frame::pieces_had() const {
  if (id() == Id::kHaveAll) return {{0, kMostPieces}};
  if (const uint64_t had = id() == Id::kHave ? piece().value_or(kMostPieces) : kMostPieces;
      had < kMostPieces)
    return {{had, had + 1}};
  std::vector<ByteRange> runs;
  const std::vector<bool> bits = unpack_bits(id() == Id::kBitfield ? payload() : "");
  for (uint64_t at = 0; at < bits.size(); ++at) {
    if (!bits[at]) continue;
    if (runs.empty() || runs.back().end != at) runs.push_back({at, at});
    ++runs.back().end;
  }
  return runs;
}

// How long the frame that begins with `start` is known to be.
size_t FrameReader::wanted(std::string_view start) {
  if (stage_ == Frame::Kind::kHandshake) {
    lost_ = match_signature(start, kSignature) == Match::kNo;
    return kInfoHashAt + kInfoHashSize;
  }
  if (stage_ == Frame::Kind::kPeerId) return kPeerIdSize;
  const size_t length = start.size() < kLengthSize ? 0 : read_u32(start);
  lost_ = length > kLargestMessage;
  return kLengthSize + length;
}

std::optional<Frame> FrameReader::next(std::string_view& data) {
  if (std::exchange(handed_out_, false)) std::string().swap(partial_);
  if (lost_) return std::nullopt;
  std::string_view raw;
  if (partial_.empty() && data.size() >= wanted(data) && !lost_) {
    raw = data.substr(0, wanted(data));
    data.remove_prefix(raw.size());
  }
  while (raw.empty()) {
    if (lost_) return std::nullopt;
    const size_t size = wanted(partial_);
    if (lost_ || (partial_.size() < size && data.empty())) return std::nullopt;
    if (partial_.size() == size) {
      raw = partial_;
      handed_out_ = true;
    } else {
      const std::string_view part = data.substr(0, size - partial_.size());
      partial_.reserve(size);
      partial_ += part;
      data.remove_prefix(part.size());
    }
  }
  const Frame frame{raw.size() == kLengthSize ? Frame::Kind::kKeepAlive : stage_, raw};
  stage_ = stage_ == Frame::Kind::kHandshake ? Frame::Kind::kPeerId : Frame::Kind::kMessage;
  return frame;
}

uint32_t read_u32(std::string_view bytes) {
  uint32_t number = 0;
  for (size_t i = 0; i < 4; ++i) number = number << 8 | static_cast<uint8_t>(bytes[i]);
  return number;
}

std::string u32(uint32_t number) {
  return {static_cast<char>(number >> 24), static_cast<char>(number >> 16),
          static_cast<char>(number >> 8), static_cast<char>(number)};
}

std::string compose_handshake(const InfoHash& infohash, std::string_view peer_id) {
  constexpr std::string_view kFastAndExtensions("\0\0\0\0\0\x10\0\x04", 8);
  return std::string(kSignature).append(kFastAndExtensions).append(infohash).append(peer_id);
}

std::string compose(Id id, std::string_view payload) {
  return (u32(payload.size() + 1) + static_cast<char>(id)).append(payload);
}

std::string compose(Id id, Block block) {
  const std::string place = u32(block.piece) + u32(block.offset);
  if (id != Id::kPiece) return compose(id, place + u32(block.size));
  return u32(block.size + 9) + static_cast<char>(id) + place;
}

std::string compose_extended(uint8_t extension, std::string_view payload) {
  return compose(Id::kExtended, std::string(1, static_cast<char>(extension)).append(payload));
}

std::string pack_bits(const std::vector<bool>& bits) {
  std::string bytes((bits.size() + 7) / 8, '\0');
  for (size_t i = 0; i < bits.size(); ++i) {
    if (bits[i]) bytes[i / 8] = static_cast<char>(bytes[i / 8] | 0x80 >> i % 8);
  }
  return bytes;
}

std::vector<bool> unpack_bits(std::string_view bytes) {
  std::vector<bool> bits(std::min<size_t>(bytes.size() * 8, kMostPieces));
  for (size_t i = 0; i < bits.size(); ++i) bits[i] = (bytes[i / 8] & 0x80 >> i % 8) != 0;
  return bits;
}

std::optional<Announcement> parse_announcement(std::string_view datagram) {
  if (!istarts_with(datagram, "BT-SEARCH ")) return std::nullopt;
  Announcement announcement;
  for (const std::string_view line : split(datagram, '\n')) {
    const std::string_view value = trim(line.substr(line.find(':') + 1));
    if (istarts_with(line, "Port:")) {
      const uint64_t port = parse_unsigned(value).value_or(0);
      announcement.port = port <= UINT16_MAX ? port : 0;
    } else if (istarts_with(line, "Infohash:")) {
      if (auto infohash = parse_infohash(value)) announcement.infohashes.push_back(*infohash);
    }
  }
  if (announcement.port == 0 || announcement.infohashes.empty()) return std::nullopt;
  return announcement;
}

}  // namespace tiercache::p2p::bittorrent
