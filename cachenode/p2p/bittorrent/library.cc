#include "cachenode/p2p/bittorrent/library.h"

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
  const auto known = Metainfo::parse(depot.kept(info_key(infohash)).value_or(""), infohash);
  bool found = false;
  for (const InfoHash& id : known ? (*known)->infohashes : std::vector{infohash}) {
    std::unique_lock lock(mutex_);
    const auto entry = entries_.extract(id);
    lock.unlock();
    const auto torrent =
        entry ? entry.mapped().torrent : std::make_shared<Torrent>(depot, nullptr, id);
    found = torrent->purge() || found;
  }
  return found;
}

}  // namespace tiercache::p2p::bittorrent
