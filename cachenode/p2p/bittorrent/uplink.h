// One torrent's dealings with the parents: what they have, and what is still to go up to them.
#pragma once

#include <deque>
#include <mutex>

#include "cachenode/p2p/bittorrent/elders.h"
#include "cachenode/p2p/bittorrent/metainfo.h"
#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::bittorrent {

// Thread-safe. Nothing that it brings down has been verified.
class Uplink {
 public:
  using ReadPiece = std::function<Result<Piece>(uint32_t index)>;

  // `elders` may be null.
  Uplink(Depot& depot, Elders* elders) : depot_(depot), elders_(elders) {}

  // There are parents, and they are not being left alone.
  bool usable() const;
  bool has(uint32_t piece) const;
  // They were late or wrong, so they are left alone for a while.
  void distrust();
  // They could not give a piece that they had offered.
  void failed(uint32_t piece, const Error& error);
  // Puts a piece in line to go up. One that is not `stored` waits in memory, if there is room.
  void queue(const Piece& piece, bool stored);
  // True if pieces wait and nobody is sending them. The caller must then call upload_one() until
  // that returns false.
  bool claim_uploads();

  // These block.

  // Learns what they have. Without `known`, it returns their info dictionary.
  Result<std::string> survey(const InfoHash& infohash, const Metainfo* known, Reach reach);
  Result<Piece> fetch(const Metainfo& torrent, uint32_t piece, Reach reach);
  // After a failure, the stored pieces stay in line for the next claim.
  bool upload_one(const Metainfo& torrent, const ReadPiece& read);

 private:
  struct Unstored {
    Piece piece;
    Allowance::Share share;
  };

  Status send(const Metainfo& torrent, const Piece& piece);

  Depot& depot_;
  Elders* const elders_;
  mutable std::mutex mutex_;
  std::vector<bool> above_;  // the pieces that the parents have
  Clock::time_point trusted_from_;
  RangeSet stored_;  // in line, as are the next
  std::deque<Unstored> unstored_;
  bool uploading_ = false;
};

}  // namespace tiercache::p2p::bittorrent
