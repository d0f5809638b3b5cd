// What a call of tiercache.v1.Torrents carries, cut into messages and put together again.
#pragma once

#include "cachenode/p2p/bittorrent/library.h"
#include "tiercache/v1/torrents.pb.h"

namespace tiercache::p2p {

inline constexpr size_t kLargestProof = 32 * kKiB;

struct Parcel {
  v1::TorrentQuery subject;
  std::string info, available, data, hashes;
};

template <typename Writer>
bool write_field(Writer& writer, std::string* (v1::TorrentPart::*field)(), std::string_view bytes) {
  v1::TorrentPart part;
  for (size_t at = 0; at < bytes.size(); at += kBlockSize) {
    *(part.*field)() = bytes.substr(at, kBlockSize);
    if (!writer.Write(part)) return false;
  }
  return true;
}

template <typename Writer>
bool write_piece(Writer& writer, const bittorrent::Piece& piece) {
  return write_field(writer, &v1::TorrentPart::mutable_hashes, piece.hashes) &&
         write_field(writer, &v1::TorrentPart::mutable_data, piece.data.view());
}

// Fails if there is more than can be, or than `allowance` has room for.
template <typename Reader>
Status read_parcel(Reader& reader, size_t largest_piece, Parcel& parcel, Allowance* allowance,
                   std::vector<Allowance::Share>& shares) {
  for (v1::TorrentPart part; reader.Read(&part);) {
    if (part.has_subject()) parcel.subject = part.subject();
    parcel.info += part.info();
    parcel.available += part.available();
    parcel.data += part.data();
    parcel.hashes += part.hashes();
    if (parcel.info.size() > bittorrent::kLargestInfo ||
        parcel.available.size() > bittorrent::kMostPieces / 8 ||
        parcel.data.size() > largest_piece || parcel.hashes.size() > kLargestProof ||
        shares.size() > 4096) {
      return invalid("the torrent or piece is larger than this node takes");
    }
    if (allowance && !shares.emplace_back(allowance->take(2 * part.ByteSizeLong())))
      return Error{Fault::kOverloaded, "too many pieces are arriving for --memory"};
  }
  return {};
}

}  // namespace tiercache::p2p
