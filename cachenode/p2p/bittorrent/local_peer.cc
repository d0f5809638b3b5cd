#include "cachenode/p2p/bittorrent/local_peer.h"

#include <algorithm>

#include "cachenode/p2p/bittorrent/dispenser.h"
#include "cachenode/p2p/bittorrent/inquiry.h"
#include "common/bencode.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr uint8_t kMetadataId = 1;
constexpr size_t kMostRequests = 2048;
constexpr size_t kMostMetadataRequests = 1024;
constexpr size_t kMostHashRequests = 256;
constexpr Millis kOfferInterval = 5s;
constexpr Millis kKeepAliveInterval = 60s;
constexpr Millis kTimeToBeOfUse = 15s;
constexpr Millis kLongestIdleness = 5min;

class LocalPeer final : public Session {
 public:
  LocalPeer(Depot& depot, std::shared_ptr<Torrent> torrent, Link& link)
      : depot_(depot),
        torrent_(std::move(torrent)),
        link_(link),
        presence_(*torrent_, link.client()),
        inquiry_(depot, *torrent_, link),
        dispenser_(depot, *torrent_, link, [this](Block block) { decline(block); }),
        leave_at_(link.now() + kTimeToBeOfUse) {
    link.send(kInside,
              compose_handshake(torrent_->infohash(), "-tC0100-" + to_hex(random_bytes(6))));
  }

  void receive(Side /*from*/, std::string_view data) override {
    while (const std::optional<Frame> frame = reader_.next(data)) {
      if (frame->kind == Frame::Kind::kHandshake) greet(frame->handshake());
      if (frame->kind == Frame::Kind::kMessage && greeting_) handle(*frame);
    }
    if (reader_.lost()) link_.close();
  }

  void ended(Side /*from*/) override { link_.close(); }

  bool listens_to(Side /*from*/) override {
    return dispenser_.size() < kMostRequests && hashes_asked_.size() < kMostHashRequests;
  }

  size_t footprint() const override {
    return reader_.footprint() + dispenser_.footprint() + offered_.size() / 8;
  }

  void advance() override {
    const Metainfo* metainfo = torrent_->metainfo();
    const bool is_seed = client_has_ >= (metainfo ? metainfo->piece_count() : kMostPieces);
    if (torrent_->excluded() || is_seed || link_.now() >= leave_at_) return link_.close();
    link_.wake_after(kOfferInterval);
    if (!greeting_) return;
    if (link_.now() >= next_survey_) keep_up();
    learn();
    if (!metainfo) return;
    for (; !parts_asked_.empty() && !link_.full(kInside); parts_asked_.pop_front())
      send_metadata(parts_asked_.front());
    send_hashes();
    dispenser_.advance(false);
  }

 private:
  void greet(const Handshake& handshake) {
    if (handshake.infohash != torrent_->infohash()) return link_.close();
    greeting_ = handshake;
    offered_ = torrent_->available();
    if (std::find(offered_.begin(), offered_.end(), true) != offered_.end()) {
      link_.send(kInside, compose(Id::kBitfield, pack_bits(offered_)));
      leave_at_ = link_.now() + kLongestIdleness;
    } else if (handshake.fast) {
      link_.send(kInside, compose(Id::kHaveNone));
    }
    send_extensions();
    link_.send(kInside, compose(Id::kUnchoke));
    inquiry_.stand_outside(kMetadataId);
    next_survey_ = link_.now() + kOfferInterval;
    next_keep_alive_ = link_.now() + kKeepAliveInterval;
  }

  void send_extensions() {
    const Metainfo* metainfo = torrent_->metainfo();
    told_size_ = metainfo != nullptr;
    if (!greeting_->extensions) return;
    const std::string size =
        metainfo ? "13:metadata_sizei" + std::to_string(metainfo->info.size()) + "e" : "";
    link_.send(kInside, compose_extended(
                            0, "d1:md11:ut_metadatai1ee" + size + "4:reqqi2000e1:v9:tiercachee"));
  }

  void handle(const Frame& message) {
    const std::optional<Block> block = message.block();
    if (message.id() == Id::kRequest && block) {
      if (block->size == 0 || block->size > kLargestBlock) return link_.close();
      leave_at_ = link_.now() + kLongestIdleness;
      if (!torrent_->metainfo()) return decline(*block);
      torrent_->note_request(*block, std::nullopt, link_.client());
      dispenser_.add(*block, false);
    } else if (message.id() == Id::kCancel && block) {
      if (dispenser_.withdraw(*block) && greeting_->fast)
        link_.send(kInside, compose(Id::kReject, *block));
    } else if (message.id() == Id::kHashRequest) {
      if (message.payload().size() != kHashRequestSize) return link_.close();
      if (!torrent_->metainfo())
        return link_.send(kInside, compose(Id::kHashReject, message.payload()));
      hashes_asked_.emplace_back(message.payload());
    } else {
      inquiry_.watch(kInside, message);
      presence_.hear(message);
      for (const ByteRange pieces : message.pieces_had()) client_has_ += pieces.size();
      if (message.id() == Id::kExtended && !message.payload().empty())
        handle_extended(message.payload()[0], Bencoded::parse(message.payload().substr(1)));
    }
  }

  void handle_extended(uint8_t extension, Bencoded header) {
    if (extension == 0) metadata_id_ = header["m"]["ut_metadata"].number().value_or(metadata_id_);
    if (extension != kMetadataId || header["msg_type"].number() != 0) return;
    const uint64_t part = header["piece"].number().value_or(0);
    if (!torrent_->metainfo()) return send_metadata(part);
    if (parts_asked_.size() < kMostMetadataRequests) parts_asked_.push_back(part);
  }

  void send_metadata(uint64_t part) {
    if (metadata_id_ == 0) return;
    const Metainfo* metainfo = torrent_->metainfo();
    const std::string_view info = metainfo ? std::string_view(metainfo->info) : "";
    const std::string number = "5:piecei" + std::to_string(part) + "e";
    std::string message = "d8:msg_typei2e" + number + "e";
    if (part < parts_of(info.size(), kUsualBlock)) {
      message = "d8:msg_typei1e" + number + "10:total_sizei" + std::to_string(info.size()) + "ee";
      message += info.substr(part * kUsualBlock, kUsualBlock);
    }
    link_.send(kInside, compose_extended(metadata_id_, message));
  }

  // One at a time, since an answer may need a piece from the disk or a parent.
  void send_hashes() {
    if (proving_ && proving_->ready) {
      const std::string hashes = std::exchange(proving_, nullptr)->value;
      link_.send(kInside, hashes.empty() ? compose(Id::kHashReject, hashes_asked_.front())
                                         : compose(Id::kHashes, hashes));
      hashes_asked_.pop_front();
    }
    if (proving_ || hashes_asked_.empty() || link_.full(kInside)) return;
    const Reach reach{kMostHops, depot_.options.deadline};
    proving_ = run_for(link_, depot_.scheduler, Lane::kFetching,
                       [torrent = torrent_, request = hashes_asked_.front(), reach] {
                         return torrent->prove(request, reach);
                       });
  }

  // An offer cannot be taken back, and the client would ask again and again. Leaving frees its
  // requests for other peers.
  void decline(Block block) {
    if (greeting_->fast) link_.send(kInside, compose(Id::kReject, block));
    if (!greeting_->fast || ++declined_ > kMostRequests) link_.close();
  }

  void keep_up() {
    next_survey_ = link_.now() + kOfferInterval;
    torrent_->survey(link_.waker());
    expects_news_ = true;
    if (link_.now() < next_keep_alive_) return;
    next_keep_alive_ = link_.now() + kKeepAliveInterval;
    link_.send(kInside, u32(0));
  }

  // Asks the client for what the node lacks, and offers what that, or a survey, has turned up.
  void learn() {
    const bool surveying = torrent_->surveying();
    inquiry_.advance();
    if (const Metainfo* metainfo = torrent_->metainfo()) {
      if (!told_size_) send_extensions();
      const uint32_t end = metainfo->files[0].root.empty() ? 0 : metainfo->piece_count();
      while (next_to_prove_ < end && inquiry_.need_hashes(kInside, next_to_prove_))
        ++next_to_prove_;
    }
    const bool waits = surveying || inquiry_.hopeful();
    if (expects_news_ && !surveying && (!waits || link_.now() >= next_offer_)) offer_more();
    expects_news_ = expects_news_ || waits;
  }

  void offer_more() {
    expects_news_ = false;
    next_offer_ = link_.now() + kOfferInterval;
    const std::vector<bool> available = torrent_->available();
    offered_.resize(std::max(offered_.size(), available.size()));
    for (uint32_t piece = 0; piece < available.size() && !link_.full(kInside); ++piece) {
      if (!available[piece] || offered_[piece]) continue;
      offered_[piece] = true;
      link_.send(kInside, compose(Id::kHave, u32(piece)));
      leave_at_ = link_.now() + kLongestIdleness;
    }
  }

  Depot& depot_;
  const std::shared_ptr<Torrent> torrent_;
  Link& link_;
  Torrent::Presence presence_;
  FrameReader reader_;
  Inquiry inquiry_;
  Dispenser dispenser_;
  std::optional<Handshake> greeting_;  // the client's
  std::vector<bool> offered_;
  std::deque<uint64_t> parts_asked_;
  std::deque<std::string> hashes_asked_;
  std::shared_ptr<Later<std::string>> proving_;  // the first of those
  Clock::time_point leave_at_;
  Clock::time_point next_survey_;
  Clock::time_point next_offer_;  // even if the client has not answered
  Clock::time_point next_keep_alive_;
  uint64_t client_has_ = 0;     // pieces
  uint32_t next_to_prove_ = 0;  // the hashes of those before it have been asked for
  size_t declined_ = 0;
  uint8_t metadata_id_ = 0;
  bool told_size_ = false;
  bool expects_news_ = false;
};

}  // namespace

std::unique_ptr<Session> make_local_peer(Depot& depot, std::shared_ptr<Torrent> torrent,
                                         Link& link) {
  return std::make_unique<LocalPeer>(depot, std::move(torrent), link);
}

}  // namespace tiercache::p2p::bittorrent
