#include "cachenode/p2p/bittorrent/relay.h"

#include <set>

#include "cachenode/p2p/bittorrent/dispenser.h"
#include "cachenode/p2p/bittorrent/inquiry.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

// libtorrent and aria2 drop a peer that has asked for nothing in 60 s, whatever else it sends.
constexpr Millis kLongestRunOfHits = 20s;
constexpr Millis kSurveyInterval = 5s;
constexpr size_t kMostRequests = 4096;
constexpr size_t kMostAllowedFast = 256;
constexpr size_t kMemoryPerSetMember = 64;

// Invariant: each request of the inside peer that is still open is either in the dispenser, and the
// outside peer has not heard of it, or in `forwarded_`, and the answer is the outside peer's.
class Relay final : public Session {
 public:
  Relay(Library& library, Link& link) : library_(library), link_(link) {}

  void receive(Side from, std::string_view data) override {
    while (!aside_) {
      // It is the inside peer's handshake that says which torrent the messages are about.
      if (from == kOutside && greeted_[kOutside] && !torrent_) {
        early_ += data;
        return;
      }
      const std::optional<Frame> frame = readers_[from].next(data);
      if (!frame) break;
      if (handle(from, *frame)) link_.send(other(from), frame->raw);
      if (readers_[from].lost() || unreadable_ || forwarded_.size() > kMostRequests) step_aside();
    }
    if (readers_[from].lost()) step_aside();
    if (aside_) link_.send(other(from), data);
    if (torrent_ && !early_.empty()) receive(kOutside, std::exchange(early_, {}));
  }

  void ended(Side /*from*/) override { step_aside(); }

  void advance() override {
    if (!torrent_ || aside_) return;
    if (torrent_->excluded() && !inquiry_->owed()) {
      library_.depot.count(Count::kExcludedConnections);
      return step_aside();
    }
    if (footprint() > kMemoryPerSession && library_.depot.store.short_of_memory())
      return step_aside();
    inquiry_->advance();
    if (!knew_metainfo_ && torrent_->metainfo()) {
      knew_metainfo_ = true;
      for (const uint32_t piece : std::exchange(asked_blindly_, {})) need_hashes(piece);
    }
    dispenser_->advance(patient());
  }

  bool listens_to(Side from) override {
    if (from == kInside) return true;
    if (!torrent_ || !torrent_->congested()) return early_.empty();
    link_.wake_after(2ms);
    return false;
  }

  size_t footprint() const override {
    const size_t members =
        forwarded_.size() + voided_.size() + allowed_fast_.size() + asked_blindly_.size();
    return members * kMemoryPerSetMember + readers_[kInside].footprint() +
           readers_[kOutside].footprint() + early_.size() +
           (dispenser_ ? dispenser_->footprint() : 0);
  }

 private:
  // Whether the frame is to be relayed.
  bool handle(Side from, const Frame& frame) {
    if (frame.kind == Frame::Kind::kHandshake) greet(from, frame.handshake());
    if (frame.kind == Frame::Kind::kPeerId) greeted_[from] = true;
    if (frame.kind != Frame::Kind::kMessage) return true;
    if (!inquiry_->watch(from, frame)) return false;
    return from == kInside ? from_inside(frame) : from_outside(frame);
  }

  void greet(Side from, Handshake handshake) {
    handshakes_[from] = std::move(handshake);
    const Handshake& inside = handshakes_[kInside];
    const Handshake& outside = handshakes_[kOutside];
    fast_ = inside.fast && outside.fast;
    if (inside.azureus && outside.azureus) unreadable_ = true;
    if (from != kInside) return;
    torrent_ = library_.open(inside.infohash);
    if (!torrent_) {
      unreadable_ = true;
      return;
    }
    presence_.emplace(*torrent_, link_.client());
    inquiry_.emplace(library_.depot, *torrent_, link_);
    dispenser_.emplace(library_.depot, *torrent_, link_, [this](Block block) { forward(block); });
    survey();
  }

  bool from_inside(const Frame& message) {
    switch (message.id()) {
      case Id::kRequest:
        return !message.block() || request(*message.block());
      case Id::kCancel:
        return !message.block() || cancel(*message.block());
      default:
        presence_->hear(message);
        return true;
    }
  }

  bool from_outside(const Frame& message) {
    switch (message.id()) {
      case Id::kChoke:
        link_.send(kInside, message.raw);
        choke();
        return false;
      case Id::kUnchoke:
        choked_ = false;
        return true;
      case Id::kAllowedFast:
        if (fast_ && message.piece() && allowed_fast_.size() < kMostAllowedFast)
          allowed_fast_.insert(*message.piece());
        return true;
      case Id::kReject:
        if (message.block()) take(forwarded_, *message.block());
        return true;
      case Id::kPiece:
        if (const auto block = message.block();
            block && (take(forwarded_, *block) || take(voided_, *block)) && is_sane(*block)) {
          torrent_->receive(*block, message.payload().substr(8));
        }
        return true;
      default:
        return true;
    }
  }

  bool request(Block block) {
    if (!is_sane(block)) {
      forward(block);
      return false;
    }
    torrent_->note_request(block, std::exchange(previous_, block), link_.client());
    need_hashes(block.piece);
    if (!first_request_) first_request_ = last_forwarded_ = link_.now();
    const bool may_serve = greeted_[kOutside] && (!choked_ || allowed_fast_.contains(block.piece));
    if (may_serve && link_.now() - last_forwarded_ < kLongestRunOfHits &&
        dispenser_->size() < kMostRequests) {
      dispenser_->add(block, patient());
    } else {
      forward(block);
    }
    return false;
  }

  void forward(Block block) {
    link_.send(kOutside, compose(Id::kRequest, block));
    forwarded_.insert(block);
    last_forwarded_ = link_.now();
    if (!aside_ && link_.now() >= next_survey_) survey();
  }

  bool cancel(Block block) {
    if (dispenser_->withdraw(block)) {
      if (fast_) link_.send(kInside, compose(Id::kReject, block));
      return false;
    }
    // Transmission 3 never answers a cancelled request, so it is not waited for even under Fast.
    if (!take(forwarded_, block)) return false;
    make_void(block);
    return true;
  }

  void choke() {
    choked_ = true;
    const auto is_void = [&](Block block) { return !allowed_fast_.contains(block.piece); };
    for (const Block block : dispenser_->withdraw_if(is_void)) {
      if (fast_) link_.send(kInside, compose(Id::kReject, block));
    }
    if (fast_) return;
    for (const Block block : std::exchange(forwarded_, {})) make_void(block);
  }

  void make_void(Block block) {
    if (voided_.size() >= kMostRequests / 8) voided_.erase(voided_.begin());
    voided_.insert(block);
  }

  void need_hashes(uint32_t piece) {
    if (torrent_->metainfo()) {
      if (greeted_[kOutside]) inquiry_->need_hashes(kOutside, piece);
    } else if (asked_blindly_.size() < kMostRequests) {
      asked_blindly_.insert(piece);
    }
  }

  void survey() {
    next_survey_ = link_.now() + kSurveyInterval;
    torrent_->survey(link_.waker());
  }

  // The first requests wait a moment for what is being learned about the torrent.
  bool patient() {
    if (!first_request_ || link_.now() - *first_request_ >= library_.depot.options.deadline)
      return false;
    const bool learning =
        torrent_->surveying() || inquiry_->hopeful() || (torrent_->metainfo() && !knew_metainfo_);
    if (learning) link_.wake_after(10ms);
    return learning;
  }

  void step_aside() {
    if (std::exchange(aside_, true)) return;
    if (dispenser_) {
      for (const Block block : dispenser_->withdraw_if([](Block) { return true; })) forward(block);
    }
    for (const Side side : kSides) link_.send(other(side), readers_[side].unfinished());
    link_.send(kInside, std::exchange(early_, {}));
    link_.step_aside();
  }

  static bool is_sane(Block block) {
    return block.size > 0 && block.size <= kLargestBlock && block.piece < kMostPieces;
  }

  static bool take(std::multiset<Block>& blocks, Block block) {
    return !blocks.extract(block).empty();
  }

  Library& library_;
  Link& link_;
  std::array<FrameReader, 2> readers_;
  std::array<Handshake, 2> handshakes_;
  std::array<bool, 2> greeted_{};
  std::string early_;  // from the outside, before the inside has greeted
  std::shared_ptr<Torrent> torrent_;
  std::optional<Torrent::Presence> presence_;
  std::optional<Inquiry> inquiry_;
  std::optional<Dispenser> dispenser_;
  std::multiset<Block> forwarded_;
  std::multiset<Block> voided_;  // forwarded, and no longer awaited; their blocks may still come
  std::set<uint32_t> allowed_fast_;
  std::set<uint32_t> asked_blindly_;  // pieces requested before the torrent was known
  std::optional<Block> previous_;
  std::optional<Clock::time_point> first_request_;
  Clock::time_point last_forwarded_;
  Clock::time_point next_survey_;
  bool fast_ = false;
  bool choked_ = true;
  bool knew_metainfo_ = false;
  bool unreadable_ = false;
  bool aside_ = false;
};

class RelayProtocol final : public Protocol {
 public:
  explicit RelayProtocol(Library& library) : library_(library) {}

  std::string name() const override { return "bittorrent"; }
  Match identify(std::string_view opening) const override {
    return match_signature(opening, kSignature);
  }
  std::unique_ptr<Session> start(Link& link) override {
    return std::make_unique<Relay>(library_, link);
  }

 private:
  Library& library_;
};

}  // namespace

std::unique_ptr<Protocol> make_relay(Library& library) {
  return std::make_unique<RelayProtocol>(library);
}

}  // namespace tiercache::p2p::bittorrent
