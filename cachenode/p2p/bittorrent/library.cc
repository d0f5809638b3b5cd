#include "cachenode/p2p/bittorrent/library.h"

#include <algorithm>

#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMemoryPerTorrent = 64 * kKiB;
constexpr Millis kIdleLife = 2min;
constexpr Millis kLongestWaitInMemory = 60s;

}  // namespace

std::shared_ptr<Torrent> Library::open(const InfoHash& infohash) {
  const std::lock_guard lock(mutex_);
  const size_t most = depot.options.memory / kMemoryPerTorrent;
  if (!entries_.contains(infohash)) {
    tidy(entries_.size() >= most || !depot.metadata.take(depot.metadata.limit() / 2));
    if (entries_.size() >= most) return nullptr;
    entries_[infohash].torrent = std::make_shared<Torrent>(depot, elders_, infohash);
  }
  Entry& entry = entries_[infohash];
  entry.used = Clock::now();
  std::shared_ptr<Torrent> torrent = entry.torrent;
  tidy(false);
  return torrent;
}

void Library::tidy(bool crowded) {
  const Clock::time_point now = Clock::now();
  if (!crowded && now < next_tidying_) return;
  next_tidying_ = now + 1s;
  std::erase_if(entries_, [&](const auto& item) {
    const Entry& entry = item.second;
    const bool leaves = entry.torrent.use_count() == 1 && (crowded || now - entry.used > kIdleLife);
    entry.torrent->spill_older_than(leaves ? Clock::time_point::max() : now - kLongestWaitInMemory);
    return leaves;
  });
}

bool Library::purge(const InfoHash& infohash) {
  std::vector<InfoHash> infohashes{infohash};
  if (const auto kept = Metainfo::parse(depot.kept(info_key(infohash)).value_or(""), infohash))
    infohashes = (*kept)->infohashes;
  bool found = false;
  for (size_t i = 0; i < infohashes.size(); ++i) {
    std::unique_lock lock(mutex_);
    const auto entry = entries_.extract(infohashes[i]);
    lock.unlock();
    const auto torrent =
        entry ? entry.mapped().torrent : std::make_shared<Torrent>(depot, nullptr, infohashes[i]);
    found = torrent->purge() || found;
    // The store may have evicted the info dictionary of a hybrid that is in use.
    if (const Metainfo* known = torrent->metainfo(); known && infohashes.size() == 1)
      std::remove_copy(known->infohashes.begin(), known->infohashes.end(),
                       std::back_inserter(infohashes), infohash);
  }
  return found;
}

size_t Library::purge_starting_with(const std::string& digits) {
  std::set<std::string> chosen;
  for (const std::string& stem : {info_key(""), staging_key("")}) {
    for (const std::string& rest : depot.recorded_under(stem + digits))
      chosen.insert(digits + rest);
  }
  for (const auto& torrent : active()) {
    if (to_hex(torrent->infohash()).starts_with(digits)) chosen.insert(to_hex(torrent->infohash()));
  }
  return std::count_if(chosen.begin(), chosen.end(),
                       [&](const std::string& hex) { return purge(from_hex(hex).value_or("")); });
}

void Library::apply_lists(const Options& options) {
  depot.roster.set(options);
  for (const InfoHash& denied : options.denied) purge(denied);
  const std::lock_guard lock(mutex_);
  std::erase_if(entries_, [&](const auto& item) {
    Torrent& torrent = *item.second.torrent;
    if (!depot.roster.admits(item.first)) torrent.exclude();
    return torrent.excluded();  // so that the next connection finds it judged afresh
  });
}

std::vector<std::shared_ptr<const Torrent>> Library::active() const {
  std::vector<std::shared_ptr<const Torrent>> torrents;
  const std::lock_guard lock(mutex_);
  torrents.reserve(entries_.size());
  for (const auto& item : entries_) torrents.push_back(item.second.torrent);
  return torrents;
}

}  // namespace tiercache::p2p::bittorrent
