#include "cachenode/p2p/bittorrent/torrent.h"

#include <algorithm>

#include "cachenode/core/sizes.h"
#include "cachenode/log.h"
#include "cachenode/p2p/bittorrent/files.h"
#include "cachenode/p2p/bittorrent/merkle.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr Millis kSurveyInterval = 5s;
constexpr Millis kLenderSearchInterval = 60s;
constexpr size_t kMostFetches = 256;

policy::Key policy_key(const Metainfo& torrent) {
  return xxh3(torrent_name(torrent.infohashes[0]));
}

// Most clients keep a private info dictionary to themselves, so it may be seen only once.
std::string private_key(const InfoHash& infohash) { return "private " + to_hex(infohash); }

}  // namespace

std::string torrent_name(const InfoHash& infohash) { return "urn:btih:" + to_hex(infohash); }
std::string info_key(const InfoHash& infohash) { return "info " + to_hex(infohash); }

Torrent::Torrent(Depot& depot, Elders* elders, InfoHash infohash)
    : depot_(depot),
      infohash_(std::move(infohash)),
      excluded_(!depot.roster.admits(infohash_)),
      uplink_(depot, elders),
      layers_(depot),
      staging_(depot, infohash_),
      replicas_(depot.store) {}

// Learning about the torrent.

void Torrent::in_survey(Lane lane, std::function<void()> job) {
  ++surveys_;
  depot_.scheduler.run(lane, [self = shared_from_this(), job = std::move(job)] {
    job();
    std::vector<Waker> waiters;
    {
      const std::lock_guard lock(self->mutex_);
      if (--self->surveys_ == 0) waiters.swap(self->awaiting_survey_);
    }
    for (const Waker& wake : waiters) wake();
  });
}

void Torrent::survey(Waker done) {
  std::unique_lock lock(mutex_);
  if (!surveying() && !excluded_ && Clock::now() >= next_survey_) {
    next_survey_ = Clock::now() + kSurveyInterval;
    in_survey(Lane::kVerifying, [this] { survey_here_then_above(); });
  }
  if (surveying()) return awaiting_survey_.push_back(std::move(done));
  lock.unlock();
  done();
}

void Torrent::offer_info(std::string info, Allowance::Share share, Waker done) {
  auto job = [this, info = std::move(info), share = std::move(share)]() mutable {
    share = nullptr;  // learn() takes its own
    if (metainfo()) return;
    const Status learned = learn(std::move(info));
    if (learned) return survey_here_then_above();
    log::debug("{}: {}", torrent_name(infohash_), learned.error().message);
  };
  const std::lock_guard lock(mutex_);
  awaiting_survey_.push_back(std::move(done));
  in_survey(Lane::kVerifying, std::move(job));
}

void Torrent::offer_hashes(std::string hashes, Waker done) {
  const std::lock_guard lock(mutex_);
  awaiting_survey_.push_back(std::move(done));
  in_survey(Lane::kVerifying, [this, hashes = std::move(hashes)] {
    if (!layers_.learn(*metainfo_, hashes)) return;
    verify_staged();
    lenders_->search(object(), std::string_view(hashes).substr(0, kNodeSize));
  });
}

// The time spent in line counts, so that surveys cannot pile up behind a stalled parent.
void Torrent::survey_here_then_above() {
  survey_here();
  if (!uplink_.usable()) return;
  in_survey(Lane::kAsking, [this, until = Clock::now() + depot_.options.deadline] {
    survey_above({kMostHops, std::chrono::ceil<Millis>(until - Clock::now())});
  });
}

void Torrent::survey_now(Reach reach) {
  survey_here();
  survey_above(reach);
}

void Torrent::survey_here() {
  if (excluded_) return;
  load();
  if (!metainfo()) return;
  {
    const std::lock_guard lock(mutex_);
    if (Clock::now() < next_lender_search_) return;
    next_lender_search_ = Clock::now() + kLenderSearchInterval;
  }
  lenders_->search(object());
}

void Torrent::survey_above(Reach reach) {
  if (excluded_) return;
  const Metainfo* known = metainfo();
  Result<std::string> info = uplink_.survey(infohash_, known, reach);
  if (!info) return;
  if (!known && learn(*std::move(info))) survey_here();
  if (uplink_.claim_uploads()) upload();
}

void Torrent::load() {
  std::call_once(loaded_, [&] {
    Staging::Saved saved = staging_.saved();
    {
      const std::lock_guard lock(mutex_);
      staging_.resume(std::move(saved));
    }
    if (depot_.recorded(private_key(infohash_))) drop_unverified();
  });
  if (metainfo()) return;
  if (auto info = depot_.kept(info_key(infohash_))) (void)learn(*std::move(info));
}

void Torrent::drop_unverified() {
  exclude();
  const std::lock_guard lock(mutex_);
  staging_.clear();
}

Status Torrent::learn(std::string info) {
  std::unique_lock learning(learning_);
  if (excluded_) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (metainfo()) return {};
  auto parsed = Metainfo::parse(std::move(info), infohash_);
  if (!parsed && parsed.error().fault == Fault::kDamaged) return parsed.error();
  const auto is_denied = [&](const InfoHash& id) { return depot_.roster.denies(id); };
  const Metainfo* torrent = parsed ? parsed->get() : nullptr;
  if (!torrent || torrent->is_private || torrent->piece_length > depot_.options.memory / 16 ||
      std::any_of(torrent->infohashes.begin(), torrent->infohashes.end(), is_denied)) {
    if (torrent && torrent->is_private) {
      for (const InfoHash& id : torrent->infohashes) depot_.keep(private_key(id), "1");
    }
    drop_unverified();
    return Error{Fault::kForbidden,
                 "the torrent is malformed, private, denied, or has pieces too large for --memory"};
  }
  const bool has_layers = !torrent->files[0].root.empty();
  metainfo_share_ = depot_.metadata.take(torrent->info.size() + 96 * torrent->files.size() +
                                         (has_layers ? 64 : 1) * size_t{torrent->piece_count()});
  if (!metainfo_share_) return Error{Fault::kOverloaded, "too many torrents for --memory"};
  metainfo_ = *std::move(parsed);
  name_ = depot_.name(torrent_name(torrent->infohashes[0]));
  lenders_.emplace(depot_, *torrent, layers_);
  {
    const std::lock_guard lock(mutex_);
    staging_.describe(*torrent);
    known_ = torrent;
  }
  learning.unlock();
  const store::ObjectPtr whole = make_object();
  if (whole && whole->complete() && !files_published(depot_, *torrent)) publish();
  depot_.count(Count::kTorrentsLearned);
  depot_.scheduler.run(Lane::kVerifying, [self = shared_from_this()] { self->verify_staged(); });
  return {};
}

std::string Torrent::missing_hashes(uint32_t piece) const {
  return metainfo() ? layers_.missing(*metainfo_, piece) : "";
}

// Taking pieces in.

store::ObjectPtr Torrent::object() const {
  store::ObjectPtr object = metainfo() && !excluded_ ? Depot::object_of(*name_) : nullptr;
  return object && object->size() == metainfo_->size ? object : nullptr;
}

// The store may have dropped the object, or the info dictionary, at any time.
store::ObjectPtr Torrent::make_object() {
  const std::lock_guard learning(learning_);
  if (excluded_) return nullptr;
  store::ObjectPtr whole = object();
  if (!whole) {
    whole = depot_.store.create(policy_key(*metainfo_), metainfo_->size);
    Depot::bind(*name_, whole);
    if (metainfo_->is_one_file()) index_by_size(depot_.store, *whole);
  }
  store::ObjectPtr info = info_object_;
  if (!info || info->retired() || !info->complete()) {
    for (const InfoHash& id : metainfo_->infohashes) {
      store::ObjectPtr kept = depot_.keep(info_key(id), metainfo_->info);
      if (id == infohash_) info = std::move(kept);
    }
  }
  const std::lock_guard lock(mutex_);
  info_object_ = std::move(info);
  replicas_.report_as(*metainfo_, whole->key());
  return whole;
}

bool Torrent::holds(uint32_t piece) const {
  const store::ObjectPtr whole = object();
  return whole && piece < metainfo_->piece_count() && !whole->first_gap(metainfo_->range_of(piece));
}

void Torrent::note_request(Block request, std::optional<Block> previous, uint64_t client) {
  if (metainfo() && request.offset != 0) return;
  const std::lock_guard lock(mutex_);
  staging_.observe(request, previous, client);
  if (!metainfo() || excluded_ || request.piece >= metainfo_->piece_count()) return;
  const store::ObjectPtr whole = object();
  const store::Object evicted(0, policy_key(*metainfo_), metainfo_->size);
  depot_.note_request(whole ? *whole : evicted, metainfo_->range_of(request.piece), client);
  if (info_object_) depot_.note_request(*info_object_, {0, metainfo_->info.size()}, client);
}

void Torrent::receive(Block block, std::string_view data) {
  if (holds(block.piece) || (metainfo() && metainfo_->range_of(block).empty())) return;
  const std::lock_guard lock(mutex_);
  if (excluded_) return;
  staging_.add(block, data);
  auto parts = take_if_verifiable(block.piece);
  if (!parts) return;
  verifying_bytes_ += metainfo_->piece_length;
  depot_.scheduler.run(Lane::kVerifying, [self = shared_from_this(), parts = *std::move(parts)] {
    self->verify(parts);
    self->verifying_bytes_ -= self->metainfo_->piece_length;
  });
}

std::optional<Staging::Parts> Torrent::take_if_verifiable(uint32_t piece) {
  return missing_hashes(piece).empty() ? staging_.take_if_complete(piece, object()) : std::nullopt;
}

bool Torrent::congested() const { return verifying_bytes_ > depot_.blocks.limit() / 4; }

void Torrent::verify(const Staging::Parts& parts) {
  const Piece piece{parts.piece, parts.join(*metainfo_, depot_), hashes_for(parts.piece)};
  if (!piece.data.empty() && admit(piece)) pass_up(piece);
  const std::lock_guard lock(mutex_);
  staging_.settle(parts.piece);
}

void Torrent::verify_staged() {
  std::unique_lock lock(mutex_);
  for (const uint32_t piece : staging_.pieces()) {
    const auto parts = take_if_verifiable(piece);
    if (!parts) continue;
    lock.unlock();
    verify(*parts);
    lock.lock();
  }
}

Status Torrent::admit(const Piece& piece) {
  if (!piece.hashes.empty()) layers_.learn(*metainfo_, piece.hashes);
  if (!metainfo_->verify(piece.index, piece.data.view(), hashes_for(piece.index))) {
    depot_.count(Count::kFailedHashes);
    return Error{Fault::kDamaged, "the piece does not match its hash"};
  }
  const store::ObjectPtr whole = make_object();
  if (!whole) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (holds(piece.index)) return {};
  depot_.write(whole, metainfo_->range_of(piece.index).begin, piece.data);
  depot_.count(Count::kVerifiedBytes, piece.data.size());
  if (whole->complete()) publish();
  return {};
}

void Torrent::publish() {
  if (publishing_.exchange(true)) return;
  depot_.scheduler.run(Lane::kWholeFiles, [self = shared_from_this()] {
    publish_files(self->depot_, *self->metainfo_, *self->name_);
    self->publishing_ = false;
  });
}

Status Torrent::accept(const Piece& piece) {
  load();
  if (excluded_) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (!metainfo()) return Error{Fault::kNotFound, "the info dictionary is not known here"};
  const bool held = holds(piece.index);
  Status admitted = admit(piece);
  if (admitted && !held) pass_up({piece.index, piece.data, hashes_for(piece.index)});
  return admitted;
}

void Torrent::pass_up(const Piece& piece) {
  uplink_.queue(piece, holds(piece.index));
  if (uplink_.claim_uploads()) upload();
}

// One piece at a time, so that torrents take turns.
void Torrent::upload() {
  depot_.scheduler.run(Lane::kUploading, [this, self = shared_from_this()] {
    if (uplink_.upload_one(*metainfo_, [&](uint32_t piece) { return read(piece); })) upload();
  });
}

// Giving pieces out.

Place Torrent::find(Block block) const {
  if (store::ObjectPtr whole = object()) {
    const ByteRange range = metainfo_->range_of(block);
    return range.empty() || whole->first_gap(range) ? Place() : Place{std::move(whole), range};
  }
  if (!depot_.options.serve_unverified) return {};
  const std::lock_guard lock(mutex_);
  return staging_.find(block);
}

std::vector<bool> Torrent::available() const {
  std::vector<bool> pieces(metainfo() && !excluded_ ? metainfo_->piece_count() : 0);
  for (uint32_t piece = 0; piece < pieces.size(); ++piece)
    pieces[piece] = uplink_.has(piece) || holds(piece) || lenders_have(piece);
  return pieces;
}

std::shared_ptr<const Torrent::Fetch> Torrent::fetch(uint32_t piece, Waker done) {
  const std::lock_guard lock(mutex_);
  if (!fetching_.contains(piece)) {
    const bool nearby = lenders_have(piece);
    if (excluded_ || !(nearby || uplink_.has(piece)) || fetching_.size() >= kMostFetches)
      return nullptr;
    const Lane lane = nearby ? Lane::kVerifying : Lane::kFetching;
    depot_.scheduler.run(lane, [self = shared_from_this(), piece] {
      const Result<Piece> got = self->obtain(piece, {kMostHops, self->depot_.options.deadline});
      const bool hand_over = got && !self->holds(piece) && !self->depot_.store.short_of_memory();
      std::unique_lock lock(self->mutex_);
      const Fetching ended = std::move(self->fetching_.extract(piece).mapped());
      lock.unlock();
      if (hand_over) ended.fetch->value = got->data;
      ended.fetch->ready = true;
      for (const Waker& wake : ended.waiters) wake();
    });
  }
  Fetching& fetching = fetching_[piece];
  fetching.waiters.push_back(std::move(done));
  return fetching.fetch;
}

Result<Piece> Torrent::read(uint32_t piece) {
  const Error missing{Fault::kNotFound, "the piece is not held here"};
  const store::ObjectPtr whole = object();
  if (!whole || !holds(piece)) return missing;
  const ByteRange range = metainfo_->range_of(piece);
  const auto buffer = Buffer::allocate(range.size());
  if (!depot_.read(*whole, range, buffer->data())) return missing;
  return Piece{piece, Bytes(buffer, {buffer->data(), range.size()}), hashes_for(piece)};
}

Result<Piece> Torrent::obtain(uint32_t index, Reach reach) {
  load();
  Result<Piece> piece = read(index);
  if (piece || !metainfo() || index >= metainfo_->piece_count()) return piece;
  if (std::optional<Piece> lent = borrow(index)) return *std::move(lent);
  if (reach.hops == 0 || !uplink_.has(index)) return piece;
  piece = uplink_.fetch(*metainfo_, index, reach);
  if (const Status admitted = piece ? admit(*piece) : Status(); !admitted) piece = admitted.error();
  if (!piece) uplink_.failed(index, piece.error());
  return piece;
}

std::optional<Piece> Torrent::borrow(uint32_t index) {
  if (!lenders_have(index)) return std::nullopt;
  Piece lent{index, lenders_->read(index), hashes_for(index)};
  if (!lent.data.empty() && admit(lent)) {
    depot_.count(Count::kBorrowedBytes, lent.data.size());
    return lent;
  }
  lenders_->refute(index);
  return std::nullopt;
}

std::string Torrent::prove(std::string_view request, Reach reach) {
  if (!metainfo() || excluded_) return "";
  const auto data = [&](uint32_t index) {
    const Result<Piece> piece = obtain(index, reach);
    return piece ? std::string(piece->data.view()) : "";
  };
  const auto hashes = [&](uint32_t index) {
    if (hashes_for(index).empty()) (void)obtain(index, reach);  // a parent sends them along
    return hashes_for(index);
  };
  return answer_hash_request(*metainfo_, request, {hashes, data});
}

// Upkeep.

uint64_t Torrent::verified_bytes() const {
  const store::ObjectPtr whole = object();
  return whole ? whole->held() : 0;
}

size_t Torrent::inside_hosts() const {
  const std::lock_guard lock(mutex_);
  return replicas_.hosts();
}

Torrent::Presence::Presence(Torrent& torrent, uint64_t host) : torrent_(torrent), host_(host) {
  const std::lock_guard lock(torrent_.mutex_);
  torrent_.replicas_.join(host_);
}

Torrent::Presence::~Presence() {
  const std::lock_guard lock(torrent_.mutex_);
  torrent_.replicas_.leave(host_);
}

void Torrent::Presence::hear(const Frame& message) {
  for (const ByteRange pieces : message.pieces_had()) {
    const std::lock_guard lock(torrent_.mutex_);
    torrent_.replicas_.add(host_, pieces);
  }
}

void Torrent::spill_older_than(Clock::time_point time) {
  const std::lock_guard lock(mutex_);
  staging_.spill_older_than(time);
}

bool Torrent::purge() {
  const std::lock_guard learning(learning_);
  exclude();
  const auto name = depot_.name(torrent_name(infohash_));
  bool found = Depot::object_of(*name) != nullptr;
  depot_.unbind(*name);
  retire_files(depot_, infohash_);
  for (const store::ObjectPtr& part :
       {depot_.recorded(info_key(infohash_)), staging_.saved().object}) {
    if (part) depot_.store.retire(part);
    found = found || part;
  }
  drop_unverified();
  return found;
}

}  // namespace tiercache::p2p::bittorrent
