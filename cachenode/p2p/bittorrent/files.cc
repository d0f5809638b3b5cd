#include "cachenode/p2p/bittorrent/files.h"

#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

// Its record is "copies" and their IDs.
std::string copies_key(const InfoHash& infohash) { return "p2p files " + to_hex(infohash); }

std::vector<store::ObjectPtr> recorded_copies(Depot& depot, const InfoHash& infohash) {
  std::vector<store::ObjectPtr> copies;
  const std::string record = *depot.store.record(copies_key(infohash), true);
  for (const std::string_view id : split(record, ' ')) {
    if (auto copy = depot.store.find(parse_unsigned(id).value_or(0)))
      copies.push_back(std::move(copy));
  }
  return copies;
}

store::ObjectPtr copy_out(Depot& depot, const store::Object& whole, ByteRange file,
                          const FileDigests& digests) {
  store::ObjectPtr copy = depot.store.create(xxh3(digests.sha256), file.size());
  depot.note_request(*copy, {0, file.size()}, 0);
  BlockAssembler assembler(0, file.size());
  Bytes block;
  depot.read(whole, file, [&](const Bytes& bytes) {
    for (std::string_view rest = bytes.view(); !rest.empty();) {
      if (const Bytes part = assembler.take(rest); !block.try_extend(part)) block = part;
      const uint64_t end = assembler.offset();
      if (end % kBlockSize == 0 || end == file.size()) depot.write(copy, end - block.size(), block);
    }
  });
  return copy;
}

}  // namespace

void publish_files(Depot& depot, const Metainfo& torrent, NameEntry& name) {
  store::ObjectPtr whole = Depot::object_of(name);
  if (!whole || torrent.files.size() > kMostFiles) return;
  const store::Lease lease(whole);
  const InfoHash& infohash = torrent.infohashes[0];
  std::vector<store::ObjectPtr> copies = recorded_copies(depot, infohash);
  for (const Metainfo::File& file : torrent.files) {
    const auto digests = Depot::digest(
        [&](const Depot::Sink& sink) { return depot.read(*whole, file.range, sink); });
    if (whole->retired()) break;
    if (!digests) continue;
    store::ObjectPtr object = depot.twin(*digests);
    if (!object && !torrent.is_one_file()) {
      object = copies.emplace_back(copy_out(depot, *whole, file.range, *digests));
    } else if (!object) {
      object = whole;
    } else if (torrent.is_one_file() && object != whole) {
      depot.store.share(*object);
      depot.unbind(name);
      Depot::bind(name, whole = object);
    }
    depot.publish(object, *digests);
  }
  std::vector<store::ObjectId> ids{whole->id()};
  std::string record = "copies";
  for (const store::ObjectPtr& copy : copies)
    record += " " + std::to_string(ids.emplace_back(copy->id()));
  depot.store.put_record(copies_key(infohash), ids, record);
  if (whole->retired()) retire_files(depot, infohash);  // it was purged meanwhile
}

bool files_published(Depot& depot, const Metainfo& torrent) {
  return !depot.store.record(copies_key(torrent.infohashes[0]), true)->empty();
}

void retire_files(Depot& depot, const InfoHash& infohash) {
  for (const store::ObjectPtr& copy : recorded_copies(depot, infohash)) {
    if (!copy->shared()) depot.store.retire(copy);
  }
  depot.store.put_record(copies_key(infohash), {}, "");
}

}  // namespace tiercache::p2p::bittorrent
