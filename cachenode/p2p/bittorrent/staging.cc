#include "cachenode/p2p/bittorrent/staging.h"

#include <bit>
#include <cstring>

#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr uint64_t kBookkeepingPerBlock = 256;

// Visits the runs of a piece that are neither padding nor `covered`, while `visit` returns true.
template <typename Visit>
bool each_gap(const Metainfo& torrent, uint32_t piece, const RangeSet& covered, Visit visit) {
  const ByteRange whole = torrent.range_of(piece);
  for (const Metainfo::File& file : torrent.files_in(whole)) {
    const ByteRange part = file.range.intersect(whole);
    ByteRange rest{part.begin - whole.begin, part.end - whole.begin};
    while (const auto gap = covered.first_gap(rest)) {
      if (!visit(*gap)) return false;
      rest.begin = gap->end;
    }
  }
  return true;
}

// What `verified` has of a piece, counted from the piece's start.
RangeSet held_of(const Metainfo& torrent, uint32_t piece, const store::ObjectPtr& verified) {
  const ByteRange whole = torrent.range_of(piece);
  RangeSet held;
  for (uint64_t at = whole.begin; verified && at < whole.end;) {
    const ByteRange gap =
        verified->first_gap({at, whole.end}).value_or(ByteRange{whole.end, whole.end});
    if (gap.begin > at) held.add({at - whole.begin, gap.begin - whole.begin});
    at = gap.end;
  }
  return held;
}

}  // namespace

std::string staging_key(const InfoHash& infohash) { return "blocks " + to_hex(infohash); }

Bytes Staging::Parts::join(const Metainfo& torrent, Depot& depot) const {
  const size_t size = torrent.range_of(piece).size();
  const auto buffer = Buffer::allocate(size);
  std::memset(buffer->data(), 0, size);
  RangeSet covered;
  for (const auto& [offset, block] : blocks) {
    if (offset >= size) break;
    const size_t copied = block.bytes.view().copy(buffer->data() + offset, size - offset);
    covered.add({offset, offset + copied});
  }
  const uint64_t start = torrent.range_of(piece).begin;
  const RangeSet held = held_of(torrent, piece, verified);
  for (const ByteRange run : held.ranges()) {
    if (depot.read(*verified, {start + run.begin, start + run.end}, buffer->data() + run.begin))
      covered.add(run);
  }
  const uint64_t base = spilled.range.begin;
  const bool whole = each_gap(torrent, piece, covered, [&](ByteRange gap) {
    return spilled.object && depot.read(*spilled.object, {base + gap.begin, base + gap.end},
                                        buffer->data() + gap.begin);
  });
  return whole ? Bytes(buffer, {buffer->data(), size}) : Bytes();
}

Staging::Staging(Depot& depot, const InfoHash& infohash)
    : depot_(depot), key_(staging_key(infohash)) {}

Staging::Saved Staging::saved() const {
  std::string note;
  store::ObjectPtr object = depot_.recorded(key_, &note);
  const uint64_t stride = object ? parse_unsigned(note).value_or(0) : 0;
  return {std::move(object), stride};
}

void Staging::resume(Saved saved) {
  if (!saved.object || saved.object == object_) return;
  if (stride_ != 0) return depot_.store.retire(saved.object);
  object_ = std::move(saved.object);
  stride_ = saved.stride;
}

void Staging::observe(Block request, std::optional<Block> previous, uint64_t client) {
  if (torrent_) return;
  guess_.observe(request, previous);
  if (stride_ != 0 && request.end() > stride_) {
    depot_.count(Count::kPieceLengthsCorrected);
    drop_object();
    stride_ = 0;
  }
  if (stride_ == 0 && guess_.length()) {
    depot_.count(Count::kPieceLengthsInferred);
    stride_ = *guess_.length();
    spill_older_than(Clock::time_point::max());
  }
  if (object_ && request.offset == 0)
    depot_.note_request(*object_, spilled(request.piece, {0, stride_}).range, client);
}

void Staging::describe(const Metainfo& torrent) {
  torrent_ = &torrent;
  if (stride_ < torrent.piece_length) drop_object();
  for (uint32_t piece = 0; object_ && piece < torrent.piece_count(); ++piece) {
    if (object_->held(spilled(piece, {0, stride_}).range) > 0) spilled_.insert(piece);
  }
  if (spilled_.empty()) drop_object();
  if (!object_) stride_ = torrent.piece_length;
}

void Staging::add(Block block, std::string_view data) {
  Waiting waiting{Bytes::copy_of(data)};
  if (torrent_ || stride_ == 0)
    waiting.share = depot_.blocks.take(data.size() + kBookkeepingPerBlock);
  if (!waiting.share) return spill(block.piece, block.offset, waiting.bytes);
  Partial& partial = partials_[block.piece];
  partial.covered.add({block.offset, block.end()});
  partial.blocks[block.offset] = std::move(waiting);
  partial.touched = Clock::now();
}

void Staging::spill(uint32_t piece, uint32_t offset, const Bytes& bytes) {
  if (offset + bytes.size() > stride_) return depot_.count(Count::kUnkeptBytes, bytes.size());
  // The store keeps an object over a restart only if it has a size, so it gets one that grows.
  const uint64_t size = stride_ * std::bit_ceil(piece + 1);
  if (!object_ || object_->retired())
    object_ = depot_.create_recorded(key_, size, std::to_string(stride_));
  if (object_->size() < size) depot_.store.set_size(*object_, size);
  const store::Lease lease(object_);
  depot_.store.write(object_, piece * stride_ + offset, bytes);
  if (torrent_) spilled_.insert(piece);
}

Place Staging::spilled(uint32_t piece, ByteRange within) const {
  return {object_, {piece * stride_ + within.begin, piece * stride_ + within.end}, false};
}

Place Staging::find(Block block) const {
  if (torrent_ || !object_ || !guess_.settled() || block.end() > stride_) return {};
  const Place place = spilled(block.piece, {block.offset, block.end()});
  return object_->first_gap(place.range) ? Place() : place;
}

std::optional<Staging::Parts> Staging::take_if_complete(uint32_t piece,
                                                        const store::ObjectPtr& verified) {
  if (!torrent_ || piece >= torrent_->piece_count()) return std::nullopt;
  const auto partial = partials_.find(piece);
  const bool in_memory = partial != partials_.end();
  const bool on_disk = spilled_.contains(piece);
  RangeSet covered = held_of(*torrent_, piece, verified);
  if (in_memory) {
    for (const ByteRange run : partial->second.covered.ranges()) covered.add(run);
  }
  const bool complete = each_gap(*torrent_, piece, covered, [&](ByteRange gap) {
    return on_disk && !object_->first_gap(spilled(piece, gap).range);
  });
  if (!complete) return std::nullopt;
  Parts parts{piece, {}, on_disk ? spilled(piece, {0, stride_}) : Place(), verified};
  if (in_memory) parts.blocks = std::move(partials_.extract(partial).mapped().blocks);
  return parts;
}

void Staging::settle(uint32_t piece) {
  if (spilled_.erase(piece) > 0 && spilled_.empty()) drop_object();
}

std::set<uint32_t> Staging::pieces() const {
  std::set<uint32_t> pieces = spilled_;
  for (const auto& entry : partials_) pieces.insert(entry.first);
  return pieces;
}

void Staging::spill_older_than(Clock::time_point time) {
  std::erase_if(partials_, [&](const auto& entry) {
    if (entry.second.touched >= time) return false;
    for (const auto& [offset, block] : entry.second.blocks) spill(entry.first, offset, block.bytes);
    return true;
  });
}

void Staging::drop_object() {
  if (object_) depot_.store.retire(std::exchange(object_, nullptr));
  spilled_.clear();
}

void Staging::clear() {
  partials_.clear();
  drop_object();
}

}  // namespace tiercache::p2p::bittorrent
