#include "cachenode/p2p/bittorrent/local_peer.h"

#include "cachenode/p2p/bittorrent/bencode.h"
#include "cachenode/p2p/bittorrent/dispenser.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr uint8_t kMetadataId = 1;
constexpr size_t kMostRequests = 2048;
constexpr size_t kMostMetadataRequests = 1024;
constexpr Millis kOfferInterval = 5s;
constexpr Millis kKeepAliveInterval = 60s;
constexpr Millis kTimeToGreet = 15s;
constexpr Millis kLongestIdleness = 5min;

class LocalPeer final : public Session {
 public:
  LocalPeer(Depot& depot, std::shared_ptr<Torrent> torrent, Link& link)
      : torrent_(std::move(torrent)),
        link_(link),
        presence_(*torrent_, link.client()),
        dispenser_(depot, *torrent_, link, [this](Block block) { decline(block); }),
        leave_at_(link.now() + kTimeToGreet) {
    link.send(kInside,
              compose_handshake(torrent_->infohash(), "-tC0100-" + to_hex(random_bytes(6))));
  }

  void receive(Side /*from*/, std::string_view data) override {
    while (const std::optional<Frame> frame = reader_.next(data)) {
      if (frame->kind == Frame::Kind::kHandshake) greet(frame->handshake());
      if (frame->kind == Frame::Kind::kMessage) handle(*frame);
    }
    if (reader_.lost()) link_.close();
  }

  void ended(Side /*from*/) override { link_.close(); }

  bool listens_to(Side /*from*/) override { return dispenser_.size() < kMostRequests; }

  void advance() override {
    if (torrent_->excluded() || link_.now() >= leave_at_) return link_.close();
    link_.wake_after(kOfferInterval);
    if (offered_.empty()) return;
    for (; !parts_asked_.empty() && !link_.full(kInside); parts_asked_.pop_front())
      send_metadata(parts_asked_.front());
    dispenser_.advance(false);
    if (link_.now() >= next_offer_) offer_more();
  }

 private:
  void greet(const Handshake& handshake) {
    fast_ = handshake.fast;
    offered_ = torrent_->available();
    link_.send(kInside, compose(Id::kBitfield, pack_bits(offered_)));
    if (handshake.extensions) {
      const std::string size = std::to_string(torrent_->metainfo()->info.size());
      link_.send(kInside, compose_extended(0, "d1:md11:ut_metadatai1ee13:metadata_sizei" + size +
                                                  "e4:reqqi2000e1:v9:tiercachee"));
    }
    link_.send(kInside, compose(Id::kUnchoke));
    leave_at_ = link_.now() + kLongestIdleness;
    next_offer_ = link_.now() + kOfferInterval;
    next_keep_alive_ = link_.now() + kKeepAliveInterval;
  }

  void handle(const Frame& message) {
    const std::optional<Block> block = message.block();
    if (message.id() == Id::kRequest && block) {
      if (block->size == 0 || block->size > kLargestBlock) return link_.close();
      leave_at_ = link_.now() + kLongestIdleness;
      torrent_->note_request(*block, std::nullopt, link_.client());
      dispenser_.add(*block, false);
    } else if (message.id() == Id::kCancel && block) {
      if (dispenser_.withdraw(*block) && fast_) link_.send(kInside, compose(Id::kReject, *block));
    } else if (message.id() == Id::kHashRequest) {
      const std::string hashes = torrent_->known_hashes(std::string(message.payload()));
      link_.send(kInside, hashes.empty() ? compose(Id::kHashReject, message.payload())
                                         : compose(Id::kHashes, hashes));
    } else if (message.id() == Id::kExtended && !message.payload().empty()) {
      handle_extended(message.payload()[0], Bencoded::parse(message.payload().substr(1)));
    } else {
      presence_.hear(message);
    }
  }

  void handle_extended(uint8_t extension, Bencoded header) {
    if (extension == 0) metadata_id_ = header["m"]["ut_metadata"].number().value_or(metadata_id_);
    if (extension == kMetadataId && header["msg_type"].number() == 0 && metadata_id_ != 0 &&
        parts_asked_.size() < kMostMetadataRequests) {
      parts_asked_.push_back(header["piece"].number().value_or(0));
    }
  }

  void send_metadata(uint64_t part) {
    const std::string& info = torrent_->metainfo()->info;
    const bool exists = part <= (info.size() - 1) / kUsualBlock;
    std::string message = std::string(exists ? "d8:msg_typei1e" : "d8:msg_typei2e") + "5:piecei" +
                          std::to_string(part) + "e10:total_sizei" + std::to_string(info.size()) +
                          "ee";
    if (exists) message += info.substr(part * kUsualBlock, kUsualBlock);
    link_.send(kInside, compose_extended(metadata_id_, message));
  }

  // An offer cannot be taken back, and the client would ask again and again. Leaving frees its
  // requests for other peers.
  void decline(Block block) {
    if (fast_) link_.send(kInside, compose(Id::kReject, block));
    if (!fast_ || ++declined_ > kMostRequests) link_.close();
  }

  void offer_more() {
    next_offer_ = link_.now() + kOfferInterval;
    torrent_->survey([] {});
    const std::vector<bool> available = torrent_->available();
    for (uint32_t piece = 0; piece < available.size() && !link_.full(kInside); ++piece) {
      if (!available[piece] || offered_[piece]) continue;
      offered_[piece] = true;
      link_.send(kInside, compose(Id::kHave, u32(piece)));
    }
    if (link_.now() < next_keep_alive_) return;
    next_keep_alive_ = link_.now() + kKeepAliveInterval;
    link_.send(kInside, u32(0));
  }

  const std::shared_ptr<Torrent> torrent_;
  Link& link_;
  Torrent::Presence presence_;
  FrameReader reader_;
  Dispenser dispenser_;
  std::vector<bool> offered_;  // empty until the client has greeted
  std::deque<uint64_t> parts_asked_;
  Clock::time_point leave_at_;
  Clock::time_point next_offer_;
  Clock::time_point next_keep_alive_;
  size_t declined_ = 0;
  uint8_t metadata_id_ = 0;
  bool fast_ = false;
};

}  // namespace

std::unique_ptr<Session> make_local_peer(Depot& depot, std::shared_ptr<Torrent> torrent,
                                         Link& link) {
  return std::make_unique<LocalPeer>(depot, std::move(torrent), link);
}

}  // namespace tiercache::p2p::bittorrent
