#include "cachenode/p2p/bittorrent/uplink.h"

#include "cachenode/log.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr Millis kDistrust = 10s;
constexpr Reach kUploadReach{kMostHops, 60s};

ByteRange only(uint64_t piece) { return {piece, piece + 1}; }

}  // namespace

bool Uplink::usable() const {
  const std::lock_guard lock(mutex_);
  return elders_ && Clock::now() >= trusted_from_;
}

bool Uplink::has(uint32_t piece) const {
  const std::lock_guard lock(mutex_);
  return piece < above_.size() && above_[piece] && Clock::now() >= trusted_from_;
}

void Uplink::distrust() {
  const std::lock_guard lock(mutex_);
  trusted_from_ = Clock::now() + kDistrust;
}

void Uplink::failed(uint32_t piece, const Error& error) {
  if (error.fault != Fault::kNotFound) distrust();
  const std::lock_guard lock(mutex_);
  if (piece < above_.size()) above_[piece] = false;
}

Result<std::string> Uplink::survey(const InfoHash& infohash, const Metainfo* known, Reach reach) {
  if (!usable() || reach.hops == 0 || reach.time <= 0ms)
    return Error{Fault::kUnavailable, "no parent is to be asked"};
  const InfoHash& id = known ? known->infohashes[0] : infohash;
  auto holdings = elders_->describe(id, !known, reach);
  // Once they know the torrent, they may find its files among what they have.
  if (!holdings && holdings.error().fault == Fault::kNotFound && known &&
      elders_->offer(id, known->info, {}, reach)) {
    holdings = elders_->describe(id, false, reach);
  }
  if (!holdings) return holdings.error();
  const std::lock_guard lock(mutex_);
  above_ = std::move(holdings->pieces);
  return std::move(holdings->info);
}

Result<Piece> Uplink::fetch(const Metainfo& torrent, uint32_t piece, Reach reach) {
  auto got = elders_->fetch(torrent.infohashes[0], piece, torrent.range_of(piece).size(), reach);
  if (got) depot_.count(Count::kParentBytes, got->data.size());
  return got;
}

void Uplink::queue(const Piece& piece, bool stored) {
  if (!elders_ || has(piece.index)) return;
  const std::lock_guard lock(mutex_);
  if (stored) {
    stored_.add(only(piece.index));
  } else if (auto share = depot_.uploads.take(piece.data.size() + piece.hashes.size())) {
    unstored_.push_back({piece, std::move(share)});
  }
}

bool Uplink::claim_uploads() {
  const std::lock_guard lock(mutex_);
  return !(stored_.empty() && unstored_.empty()) && !std::exchange(uploading_, true);
}

Status Uplink::send(const Metainfo& torrent, const Piece& piece) {
  const InfoHash& id = torrent.infohashes[0];
  Status sent = elders_->offer(id, "", piece, kUploadReach);
  if (!sent && sent.error().fault == Fault::kNotFound)
    sent = elders_->offer(id, torrent.info, piece, kUploadReach);
  if (sent) depot_.count(Count::kUploadedBytes, piece.data.size());
  if (!sent) log::debug("a piece of {} is not passed up: {}", to_hex(id), sent.error().message);
  return sent;
}

bool Uplink::upload_one(const Metainfo& torrent, const ReadPiece& read) {
  std::unique_lock lock(mutex_);
  const bool in_memory = !unstored_.empty();
  const uint32_t index = in_memory ? unstored_.front().piece.index : stored_.ranges().front().begin;
  Result<Piece> piece = in_memory ? unstored_.front().piece : Piece();
  lock.unlock();
  if (!in_memory) piece = read(index);
  const Status sent = piece ? send(torrent, *piece) : Status();
  lock.lock();
  if (in_memory) unstored_.pop_front();
  if (sent || sent.error().fault == Fault::kDamaged) stored_.remove(only(index));
  if (!sent) unstored_.clear();
  if (!sent && sent.error().fault == Fault::kForbidden) stored_ = {};
  uploading_ = sent && !(stored_.empty() && unstored_.empty());
  return uploading_;
}

}  // namespace tiercache::p2p::bittorrent
