#include "cachenode/store/segment_log.h"

#include <algorithm>

#include "cachenode/cpu_sharing.h"

namespace tiercache::store {
namespace {

constexpr const char* kManifestPrefix = "s";
constexpr double kCreditPerByte = 0.4;
constexpr double kSparse = 0.7;
constexpr size_t kSpareSegments = 256;

std::string manifest_key(SegmentId segment) {
  std::string key = kManifestPrefix;
  append_number(key, segment);
  return key;
}

// A manifest lists a segment's runs as (object, begin, end).
std::string encode_manifest(std::span<const Extent> extents) {
  std::string manifest;
  for (size_t i = 0; i < extents.size();) {
    const ObjectId object = extents[i].object;
    ByteRange range = extents[i].range();
    while (++i < extents.size() && extents[i].object == object && extents[i].offset == range.end &&
           range.end % kBlockSize == 0) {
      range.end = extents[i].range().end;
    }
    for (const uint64_t field : {object, range.begin, range.end}) append_number(manifest, field);
  }
  return manifest;
}

template <typename Visit>
void for_each_run(SegmentId segment, std::string_view manifest, Visit visit) {
  while (!manifest.empty()) {
    const ObjectId object = take_number(manifest);
    const uint64_t begin = take_number(manifest);
    visit(object, Run{{begin, take_number(manifest)}, segment});
  }
}

}  // namespace

Status SegmentLog::load() {
  file_sizes_ = database_.segments();
  for (const auto& [segment, size] : file_sizes_) {
    segment_bytes_ += size;
    next_segment_ = segment + 1;
  }
  Status status = database_.scan(kManifestPrefix, "", [&](auto key, auto manifest) {
    key.remove_prefix(1);
    const SegmentId segment = take_number(key);
    next_segment_ = std::max(next_segment_, segment + 1);
    if (file_sizes_.contains(segment)) {
      for_each_run(segment, manifest, [&](ObjectId id, Run run) {
        data_sizes_[segment] += run.range.size();
        ledger_.restore(id, run);
      });
    } else {
      database_.erase(manifest_key(segment));
    }
    return true;
  });
  copy_credit_ = limits_.disk_bytes / 4;  // so that a restart does not cost the survivors
  return status;
}

Result<SegmentId> SegmentLog::append(std::span<const Extent> extents) {
  const SegmentId segment = next_segment_++;
  const auto size = database_.write_segment(segment, extents);
  if (!size) return size.error();
  file_sizes_[segment] = *size;
  for (const Extent& extent : extents) data_sizes_[segment] += extent.bytes.size();
  segment_bytes_ += *size;
  written_bytes_ += *size;
  database_.put(manifest_key(segment), encode_manifest(extents));
  if (const Status committed = database_.commit(); !committed) return committed.error();
  return segment;
}

void SegmentLog::remove(SegmentId segment) {
  database_.delete_segment(segment);
  database_.erase(manifest_key(segment));
  data_sizes_.erase(segment);
  segment_bytes_ -= file_sizes_.extract(segment).mapped();
}

void SegmentLog::remove_dead() {
  const auto live = ledger_.live_by_segment();
  for (auto at = file_sizes_.begin(); at != file_sizes_.end();) {
    const SegmentId segment = (at++)->first;
    if (!live.contains(segment)) remove(segment);
  }
}

Status SegmentLog::write_next() {
  const std::vector<Extent> batch = ledger_.take_unwritten(limits_.segment_bytes);
  if (batch.empty()) return {};
  uint64_t bytes = 0;
  for (const Extent& extent : batch) bytes += extent.bytes.size();
  copy_credit_ = std::min(copy_credit_ + static_cast<uint64_t>(kCreditPerByte * bytes),
                          limits_.disk_bytes / 4);
  const Status room = make_room(bytes);
  const Result<SegmentId> segment = room ? append(batch) : room.error();
  if (segment) {
    ledger_.moved(batch, kUnwritten, *segment);
    return {};
  }
  for (const Extent& extent : batch) ledger_.lose(extent.object, {extent.range(), kUnwritten});
  return segment.error();
}

Status SegmentLog::make_room(uint64_t bytes) {
  index_bytes_ = database_.index_bytes();
  // Records of evicted objects stay until a compaction meets them.
  const uint64_t expected = ledger_.totals().objects * Ledger::kIndexBytesPerObject;
  if (index_bytes_ > std::max(expected, index_bytes_when_compacted_) + limits_.disk_bytes / 25) {
    database_.compact_index();
    index_bytes_ = index_bytes_when_compacted_ = database_.index_bytes();
  }
  const auto full = [&] {
    return disk_bytes() + bytes > limits_.disk_bytes && !file_sizes_.empty();
  };
  if (full()) remove_dead();
  for (std::set<SegmentId> immovable; full();) {
    const auto [victim, live_share] = emptiest(immovable);
    if (victim == kUnwritten) break;
    uint64_t pinned = 0;
    for (const auto& survivor : survivors_of(victim))
      pinned += survivor.pinned ? survivor.extent.range.size() : 0;
    if (pinned > 0 && pinned * 10 >= data_sizes_.at(victim) * 9) {
      immovable.insert(victim);
      continue;
    }
    // Copying a segment that has no holes would free nothing.
    const bool copy = live_share < 0.9 && database_.writable();
    if (Status status = clean({victim}, copy ? copy_credit_ : 0); !status) return status;
  }
  return {};
}

std::pair<SegmentId, double> SegmentLog::emptiest(const std::set<SegmentId>& except) const {
  auto live = ledger_.live_by_segment();
  std::pair<SegmentId, double> best{kUnwritten, 2};
  for (const auto& [segment, size] : file_sizes_) {
    const uint64_t kept = live[segment];
    const double share =
        kept == 0 ? 0 : static_cast<double>(kept) / static_cast<double>(data_sizes_.at(segment));
    if (share < best.second && !except.contains(segment)) best = {segment, share};
  }
  return best;
}

std::vector<Ledger::Survivor> SegmentLog::survivors_of(SegmentId segment) const {
  std::vector<Ledger::Survivor> survivors;
  for_each_run(segment, *database_.get(manifest_key(segment), true),
               [&](ObjectId id, Run run) { ledger_.find_survivors(id, run, survivors); });
  return survivors;
}

Status SegmentLog::clean(const std::vector<SegmentId>& victims, uint64_t copy_limit) {
  std::vector<Ledger::Survivor> survivors;
  for (const SegmentId victim : victims) {
    const auto found = survivors_of(victim);
    survivors.insert(survivors.end(), found.begin(), found.end());
  }
  std::stable_sort(survivors.begin(), survivors.end(), [](const auto& a, const auto& b) {
    return std::pair(a.pinned, a.hits) > std::pair(b.pinned, b.hits);
  });
  std::vector<Extent> copies;
  uint64_t copied = 0;
  for (const auto& [object, extent, hits, pinned] : survivors) {
    Result<Bytes> bytes;
    if (pinned || copied + extent.range.size() <= copy_limit) {
      bytes = database_.read_extent(extent.segment, object, extent.range.begin, true);
      offer_cpu();
    }
    if (bytes && bytes->size() == extent.range.size()) {
      copied += bytes->size();
      // A small value would keep the whole of RocksDB's block in memory.
      copies.push_back({object, extent.range.begin, Bytes::copy_of(bytes->view())});
    } else {
      ledger_.lose(object, extent);
    }
  }
  if (!copies.empty()) {
    std::sort(copies.begin(), copies.end(), [](const Extent& a, const Extent& b) {
      return std::pair(a.object, a.offset) < std::pair(b.object, b.offset);
    });
    const auto segment = append(copies);
    if (!segment) return segment.error();
    for (const SegmentId victim : victims) ledger_.moved(copies, victim, *segment);
    copy_credit_ -= std::min(copy_credit_, file_sizes_.at(*segment));
  }
  for (const SegmentId victim : victims) remove(victim);
  return {};
}

// A trickle of writes makes a small segment each second.
Status SegmentLog::merge_smallest() {
  std::vector<std::pair<uint64_t, SegmentId>> by_size;
  for (const auto& [segment, size] : file_sizes_) by_size.emplace_back(size, segment);
  std::sort(by_size.begin(), by_size.end());
  std::vector<SegmentId> victims;
  uint64_t total = 0;
  for (const auto& [size, segment] : by_size) {
    if ((total += size) > limits_.segment_bytes || victims.size() == kSpareSegments / 2) break;
    victims.push_back(segment);
  }
  return victims.size() < 2 ? Status() : clean(victims, limits_.segment_bytes);
}

Status SegmentLog::tidy(bool idle) {
  remove_dead();
  if (Status status = make_room(0); !status) return status;
  if (!database_.writable()) return {};
  if (file_sizes_.size() > 4 * segment_bytes_ / limits_.segment_bytes + kSpareSegments) {
    return merge_smallest();
  }
  if (!idle || copy_credit_ < limits_.disk_bytes / 8)
    return {};  // the rest is for when it is needed
  const auto [victim, live_share] = emptiest();
  return live_share < kSparse ? clean({victim}, copy_credit_) : Status();
}

}  // namespace tiercache::store
