#include "cachenode/p2p/bittorrent/files.h"

#include <cstring>

#include "cachenode/core/sizes.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

constexpr size_t kMostFiles = 20'000;

std::string copies_key(const InfoHash& infohash) { return "p2p files " + to_hex(infohash); }

}  // namespace

Lenders::Lenders(Depot& depot, const Metainfo& torrent, const store::ObjectPtr& own,
                 const Check& check)
    : depot_(depot), torrent_(torrent) {
  // With tiny pieces, made-up torrents could read any cached file by guessing it piece by piece.
  if (torrent.files.size() > kMostFiles || torrent.piece_length < kUsualBlock) return;
  for (const Metainfo::File& file : torrent.files) {
    const auto is_its_own = [&](uint32_t piece) {
      return torrent.files_in(torrent.range_of(piece)).size() == 1;
    };
    uint32_t first = file.range.begin / torrent.piece_length;
    uint32_t end = (file.range.end - 1) / torrent.piece_length + 1;
    if (!is_its_own(first)) ++first;
    if (first < end && !is_its_own(end - 1)) --end;
    for (const store::ObjectPtr& candidate : files_of_size(depot.store, file.range.size())) {
      if (candidate == own) continue;
      lenders_[&file] = candidate;
      uint32_t piece = first;
      while (piece < end && !cover(piece)) ++piece;
      if (first >= end || (piece < end && check(piece, read(piece).view()))) break;
      lenders_.erase(&file);
    }
  }
}

template <typename Visit>
bool Lenders::each_part(uint32_t piece, Visit visit) const {
  const ByteRange whole = torrent_.range_of(piece);
  for (const Metainfo::File& file : torrent_.files_in(whole)) {
    const auto lender = lenders_.find(&file);
    const ByteRange part = file.range.intersect(whole);
    const ByteRange in_file{part.begin - file.range.begin, part.end - file.range.begin};
    if (lender == lenders_.end() || !visit(*lender->second, in_file, part.begin - whole.begin))
      return false;
  }
  return !whole.empty();
}

bool Lenders::cover(uint32_t piece) const {
  return each_part(piece, [](const store::Object& lender, ByteRange range, size_t /*at*/) {
    return !lender.retired() && !lender.first_gap(range);
  });
}

Bytes Lenders::read(uint32_t piece) const {
  const size_t size = torrent_.range_of(piece).size();
  const auto buffer = Buffer::allocate(size);
  std::memset(buffer->data(), 0, size);
  const bool whole = each_part(piece, [&](const store::Object& lender, ByteRange range, size_t at) {
    return depot_.read(lender, range, buffer->data() + at);
  });
  return whole ? Bytes(buffer, {buffer->data(), size}) : Bytes();
}

void publish_files(Depot& depot, const Metainfo& torrent, NameEntry& name) {
  const store::ObjectPtr whole = Depot::object_of(name);
  if (!whole || torrent.files.size() > kMostFiles) return;
  const store::Lease lease(whole);
  std::vector<store::ObjectId> copies;
  std::string record;
  for (const Metainfo::File& file : torrent.files) {
    const auto digests = Depot::digest(
        [&](const Depot::Sink& sink) { return depot.read(*whole, file.range, sink); });
    if (whole->retired()) break;
    if (!digests) continue;
    store::ObjectPtr object = depot.twin(*digests);
    if (torrent.is_one_file() && object && object != whole) {
      depot.store.share(*object);
      depot.unbind(name);
      Depot::bind(name, object);
    } else if (torrent.is_one_file()) {
      object = whole;
    } else if (!object) {
      object = depot.store.create(xxh3(digests->sha256), file.range.size());
      depot.note_request(*object, {0, file.range.size()}, 0);
      BlockAssembler assembler(0, file.range.size());
      Bytes block;
      depot.read(*whole, file.range, [&](const Bytes& bytes) {
        for (std::string_view rest = bytes.view(); !rest.empty();) {
          if (const Bytes part = assembler.take(rest); !block.try_extend(part)) block = part;
          const uint64_t end = assembler.offset();
          if (end % kBlockSize == 0 || end == file.range.size())
            depot.write(object, end - block.size(), block);
        }
      });
      record += std::to_string(copies.emplace_back(object->id())) + " ";
    }
    depot.publish(object, *digests);
  }
  if (copies.empty()) return;
  const std::string key = copies_key(torrent.infohashes[0]);
  const std::string earlier = *depot.store.record(key, true);
  for (const std::string_view id : split(earlier, ' ')) {
    if (const auto copy = depot.store.find(parse_unsigned(id).value_or(0)))
      record += std::to_string(copies.emplace_back(copy->id())) + " ";
  }
  depot.store.put_record(key, copies, record);
}

void retire_files(Depot& depot, const InfoHash& infohash) {
  const std::string record = *depot.store.record(copies_key(infohash), true);
  for (const std::string_view id : split(record, ' ')) {
    const store::ObjectPtr copy = depot.store.find(parse_unsigned(id).value_or(0));
    if (copy && !copy->shared()) depot.store.retire(copy);
  }
}

}  // namespace tiercache::p2p::bittorrent
