// All that this node knows and holds of one torrent, shared by its connections.
#pragma once

#include <map>
#include <mutex>

#include "cachenode/p2p/bittorrent/lenders.h"
#include "cachenode/p2p/bittorrent/replicas.h"
#include "cachenode/p2p/bittorrent/staging.h"
#include "cachenode/p2p/bittorrent/uplink.h"

namespace tiercache::p2p::bittorrent {

// Thread-safe. Invariant: what peers and children send reaches the object named urn:btih:… through
// admit() only, a whole verified piece at a time. A hybrid is two Torrents, one for each infohash,
// with one object.
class Torrent : public std::enable_shared_from_this<Torrent> {
 public:
  // A piece on its way from a lender or a parent. Its value is empty unless the store declined it.
  using Fetch = Later<Bytes>;

  // While it lives, the pieces that an inside host says it has count as replicas.
  class Presence {
   public:
    Presence(Torrent& torrent, uint64_t host);
    Presence(const Presence&) = delete;
    ~Presence();
    void hear(const Frame& message);

   private:
    Torrent& torrent_;
    const uint64_t host_;
  };

  // `elders` may be null.
  Torrent(Depot& depot, Elders* elders, InfoHash infohash);

  // For the event loops: none of these blocks.

  const InfoHash& infohash() const { return infohash_; }
  // Null until it is known; then it stays.
  const Metainfo* metainfo() const { return known_; }
  // It is private, denied, purged or unusable, so its connections are only relayed.
  bool excluded() const { return excluded_; }
  void exclude() { excluded_ = true; }
  uint64_t verified_bytes() const;
  size_t inside_hosts() const;
  // Looks for the torrent on disk, among cached files and at the parents, unless that was done
  // lately, and then calls `done`.
  void survey(Waker done);
  // A survey, or something that may add to one, is under way.
  bool surveying() const { return surveys_ > 0; }
  // Both take what a peer has sent, check it in the background, and then call `done`. The
  // second needs the metainfo.
  void offer_info(std::string info, Allowance::Share share, Waker done);
  void offer_hashes(std::string hashes, Waker done);
  // The hash request without whose answer the piece cannot be verified, or "".
  std::string missing_hashes(uint32_t piece) const;

  void note_request(Block request, std::optional<Block> previous, uint64_t client);
  // A block from a peer, which may be lying.
  void receive(Block block, std::string_view data);
  // More blocks would pile up behind those that wait to be hashed.
  bool congested() const;
  Place find(Block block) const;
  // Null if neither a lender nor a parent is known to have it.
  std::shared_ptr<const Fetch> fetch(uint32_t piece, Waker done);
  // A fetch took too long, so the parents are left alone for a while.
  void distrust_elders() { uplink_.distrust(); }
  // The pieces that it holds or could fetch.
  std::vector<bool> available() const;

  void spill_older_than(Clock::time_point time);

  // For workers: these block.

  void survey_now(Reach reach);
  Status learn(std::string info);
  // Verifies a piece from a child, stores it, and passes it up.
  Status accept(const Piece& piece);
  // From wherever it can be had; verified.
  Result<Piece> obtain(uint32_t piece, Reach reach);
  // The payload that answers a hash request, or "".
  std::string prove(std::string_view request, Reach reach);
  // Removes it from the store, and excludes it. False if nothing was there.
  bool purge();

 private:
  struct Fetching {
    std::shared_ptr<Fetch> fetch = std::make_shared<Fetch>();
    std::vector<Waker> waiters;
  };

  void in_survey(Lane lane, std::function<void()> job);
  void survey_here_then_above();
  void survey_here();
  void survey_above(Reach reach);
  void load();
  void drop_unverified();
  void publish();
  std::string hashes_for(uint32_t piece) { return layers_.hashes_for(*metainfo_, piece); }
  bool holds(uint32_t piece) const;
  store::ObjectPtr object() const;
  store::ObjectPtr make_object();
  Status admit(const Piece& piece);
  Result<Piece> read(uint32_t piece);
  std::optional<Piece> borrow(uint32_t index);
  void verify(const Staging::Parts& parts);
  void verify_staged();
  void pass_up(const Piece& piece);
  void upload();
  bool lenders_have(uint32_t piece) const { return metainfo() && lenders_->cover(piece); }
  // Needs the lock.
  std::optional<Staging::Parts> take_if_verifiable(uint32_t piece);

  Depot& depot_;
  const InfoHash infohash_;
  std::atomic<bool> excluded_;
  std::atomic<bool> publishing_{false};
  std::atomic<unsigned> surveys_{0};
  std::atomic<uint64_t> verifying_bytes_{0};
  Uplink uplink_;
  PieceLayers layers_;

  std::mutex learning_;  // held across the disk while loading, learning or making the object
  std::once_flag loaded_;
  // Set once, before known_.
  std::unique_ptr<const Metainfo> metainfo_;
  Allowance::Share metainfo_share_;
  std::shared_ptr<NameEntry> name_;
  std::optional<Lenders> lenders_;
  std::atomic<const Metainfo*> known_{nullptr};

  mutable std::mutex mutex_;  // guards the rest
  Staging staging_;
  Replicas replicas_;
  store::ObjectPtr info_object_;
  std::map<uint32_t, Fetching> fetching_;
  std::vector<Waker> awaiting_survey_;
  Clock::time_point next_survey_;
  Clock::time_point next_lender_search_;
};

std::string torrent_name(const InfoHash& infohash);
// Where the depot keeps its info dictionary.
std::string info_key(const InfoHash& infohash);

}  // namespace tiercache::p2p::bittorrent
