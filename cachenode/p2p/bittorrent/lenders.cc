#include "cachenode/p2p/bittorrent/lenders.h"

#include <cstring>

#include "cachenode/core/sizes.h"
#include "cachenode/p2p/bittorrent/files.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr size_t kMostFailures = 4096;

using LenderOf = std::function<store::ObjectPtr(const Metainfo::File&)>;

// Visits the lenders of a piece with the ranges that it needs of them, while that returns true.
template <typename Visit>
bool each_part(const Metainfo& torrent, uint32_t piece, const LenderOf& lender_of, Visit visit) {
  const ByteRange whole = torrent.range_of(piece);
  for (const Metainfo::File& file : torrent.files_in(whole)) {
    const store::ObjectPtr lender = lender_of(file);
    const ByteRange part = file.range.intersect(whole);
    const ByteRange in_file{part.begin - file.range.begin, part.end - file.range.begin};
    if (!lender || !visit(*lender, in_file, part.begin - whole.begin)) return false;
  }
  return !whole.empty();
}

bool covered(const Metainfo& torrent, uint32_t piece, const LenderOf& lender_of) {
  return each_part(torrent, piece, lender_of,
                   [](const store::Object& lender, ByteRange range, size_t /*at*/) {
                     return !lender.first_gap(range);
                   });
}

Bytes assemble(Depot& depot, const Metainfo& torrent, uint32_t piece, const LenderOf& lender_of) {
  const size_t size = torrent.range_of(piece).size();
  const auto buffer = Buffer::allocate(size);
  std::memset(buffer->data(), 0, size);
  const bool whole = each_part(torrent, piece, lender_of,
                               [&](const store::Object& lender, ByteRange range, size_t at) {
                                 return depot.read(lender, range, buffer->data() + at);
                               });
  return whole ? Bytes(buffer, {buffer->data(), size}) : Bytes();
}

// The pieces that hold nothing of any other file.
ByteRange own_pieces(const Metainfo& torrent, const Metainfo::File& file) {
  const auto is_shared = [&](uint64_t piece) {
    return torrent.files_in(torrent.range_of(piece)).size() > 1;
  };
  ByteRange pieces{file.range.begin / torrent.piece_length,
                   parts_of(file.range.end, torrent.piece_length)};
  if (is_shared(pieces.begin)) ++pieces.begin;
  if (!pieces.empty() && is_shared(pieces.end - 1)) --pieces.end;
  return pieces;
}

}  // namespace

void Lenders::search(const store::ObjectPtr& own, std::string_view root) {
  // With tiny pieces, made-up torrents could read a cached file by guessing it piece by piece.
  if (torrent_.files.size() > kMostFiles || torrent_.piece_length < kUsualBlock) return;
  for (const File& file : torrent_.files) {
    if ((root.empty() || file.root == root) && (!own || own->first_gap(file.range)))
      search_for(file, own);
  }
}

void Lenders::search_for(const File& file, const store::ObjectPtr& own) {
  const ByteRange touched{file.range.begin / torrent_.piece_length,
                          parts_of(file.range.end, torrent_.piece_length)};
  ByteRange trial = own_pieces(torrent_, file);
  const store::ObjectPtr current = lender_of(file);
  if (current && !trial.empty()) {
    const std::lock_guard lock(mutex_);
    const auto good = refuted_.first_gap(trial).value_or(ByteRange{trial.end, trial.end});
    const uint64_t refuted = good.begin > trial.begin ? trial.begin : good.end;
    if (refuted == trial.end) return;
    trial = {refuted, refuted + 1};
  }
  for (const store::ObjectPtr& candidate : files_of_size(depot_.store, file.range.size())) {
    if (candidate == own || !(trial.empty() || passes(file, candidate, trial))) continue;
    const std::lock_guard lock(mutex_);
    if (std::exchange(lenders_[&file], candidate) != candidate) refuted_.remove(touched);
    return;
  }
}

// By the first of the pieces that it has.
bool Lenders::passes(const File& file, const store::ObjectPtr& candidate, ByteRange pieces) {
  const LenderOf only = [&](const File& asked) { return &asked == &file ? candidate : nullptr; };
  uint32_t piece = pieces.begin;
  while (piece < pieces.end && !covered(torrent_, piece, only)) ++piece;
  if (piece == pieces.end) return false;
  const std::string hashes = layers_.hashes_for(torrent_, piece);
  if (!layers_.missing(torrent_, piece).empty()) return false;
  std::unique_lock lock(mutex_);
  if (failed_.contains({piece, candidate->id()})) return false;
  lock.unlock();
  const Bytes data = assemble(depot_, torrent_, piece, only);
  if (torrent_.verify(piece, data.view(), hashes)) return true;
  lock.lock();
  if (!data.empty() && failed_.size() < kMostFailures) failed_.emplace(piece, candidate->id());
  return false;
}

store::ObjectPtr Lenders::lender_of(const File& file) const {
  const std::lock_guard lock(mutex_);
  const auto found = lenders_.find(&file);
  return found == lenders_.end() || found->second->retired() ? nullptr : found->second;
}

bool Lenders::cover(uint32_t piece) const {
  {
    const std::lock_guard lock(mutex_);
    if (lenders_.empty() || refuted_.covers({piece, piece + uint64_t{1}})) return false;
  }
  return covered(torrent_, piece, [this](const File& file) { return lender_of(file); }) &&
         layers_.missing(torrent_, piece).empty();
}

Bytes Lenders::read(uint32_t piece) const {
  return assemble(depot_, torrent_, piece, [this](const File& file) { return lender_of(file); });
}

void Lenders::refute(uint32_t piece) {
  const std::lock_guard lock(mutex_);
  refuted_.add({piece, piece + uint64_t{1}});
}

}  // namespace tiercache::p2p::bittorrent
