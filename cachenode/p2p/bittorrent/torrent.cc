#include "cachenode/p2p/bittorrent/torrent.h"

#include <algorithm>

#include "cachenode/core/sizes.h"
#include "cachenode/log.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr Millis kSurveyInterval = 5s;
constexpr Millis kLenderSearchInterval = 60s;
constexpr Millis kDistrust = 10s;
constexpr Millis kUploadTime = 60s;
constexpr size_t kMostFetches = 256;

std::string hashes_key(std::string_view request) { return "hashes " + to_hex(request); }

}  // namespace

std::string torrent_name(const InfoHash& infohash) { return "urn:btih:" + to_hex(infohash); }
std::string info_key(const InfoHash& infohash) { return "info " + to_hex(infohash); }

Torrent::Torrent(Depot& depot, Elders* elders, InfoHash infohash)
    : depot_(depot),
      elders_(elders),
      infohash_(std::move(infohash)),
      excluded_(depot.options.denied.contains(infohash_) ||
                (!depot.options.allowed.empty() && !depot.options.allowed.contains(infohash_))),
      staging_(depot, infohash_),
      replicas_(depot.store) {}

// Learning about the torrent.

void Torrent::in_survey(Lane lane, std::function<void()> job, Waker done) {
  ++surveys_;
  depot_.scheduler.run(lane,
                       [self = shared_from_this(), job = std::move(job), done = std::move(done)] {
                         job();
                         std::vector<Waker> waiters;
                         {
                           const std::lock_guard lock(self->mutex_);
                           if (--self->surveys_ == 0) waiters.swap(self->awaiting_survey_);
                         }
                         done();
                         for (const Waker& wake : waiters) wake();
                       });
}

void Torrent::survey(Waker done) {
  std::unique_lock lock(mutex_);
  if (surveying()) return awaiting_survey_.push_back(std::move(done));
  if (excluded_ || Clock::now() < next_survey_) {
    lock.unlock();
    return done();
  }
  next_survey_ = Clock::now() + kSurveyInterval;
  in_survey(
      Lane::kFetching, [this] { survey_now(full_reach()); }, std::move(done));
}

void Torrent::offer_info(std::string info, Allowance::Share share, Waker done) {
  auto job = [this, info = std::move(info), share = std::move(share)]() mutable {
    share = nullptr;  // learn() takes its own
    if (metainfo()) return;
    const Status learned = learn(std::move(info));
    if (learned) return survey_now(full_reach());
    log::debug("{}: {}", torrent_name(infohash_), learned.error().message);
  };
  in_survey(Lane::kFetching, std::move(job), std::move(done));
}

void Torrent::offer_hashes(std::string hashes, Waker done) {
  const auto job = [this, hashes = std::move(hashes)] {
    if (!learn_hashes(hashes)) return;
    verify_staged();
    find_lenders();
  };
  in_survey(Lane::kVerifying, job, std::move(done));
}

Reach Torrent::full_reach() const { return {kMostHops, depot_.options.deadline}; }

void Torrent::survey_now(Reach reach) {
  if (excluded_) return;
  load();
  ask_elders(reach);
  if (!metainfo()) return;
  {
    const std::lock_guard lock(mutex_);
    if (Clock::now() < next_lender_search_) return;
    next_lender_search_ = Clock::now() + kLenderSearchInterval;
  }
  find_lenders();
}

void Torrent::load() {
  std::call_once(loaded_, [&] {
    Staging::Saved saved = staging_.saved();
    const std::lock_guard lock(mutex_);
    staging_.resume(std::move(saved));
  });
  if (metainfo()) return;
  if (auto info = depot_.kept(info_key(infohash_))) (void)learn(*std::move(info));
}

Status Torrent::learn(std::string info) {
  std::unique_lock learning(learning_);
  if (excluded_) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (metainfo()) return {};
  auto parsed = Metainfo::parse(std::move(info), infohash_);
  if (!parsed && parsed.error().fault == Fault::kDamaged) return parsed.error();
  const auto is_denied = [&](const InfoHash& id) { return depot_.options.denied.contains(id); };
  const Metainfo* torrent = parsed ? parsed->get() : nullptr;
  if (!torrent || torrent->is_private || torrent->piece_length > depot_.options.memory / 16 ||
      std::any_of(torrent->infohashes.begin(), torrent->infohashes.end(), is_denied)) {
    excluded_ = true;
    const std::lock_guard lock(mutex_);
    staging_.clear();
    return Error{Fault::kForbidden,
                 "the torrent is malformed, private, denied, or has pieces too large for --memory"};
  }
  const bool has_layers = !torrent->files[0].root.empty();
  metainfo_share_ = depot_.metadata.take(torrent->info.size() + 96 * torrent->files.size() +
                                         (has_layers ? 64 : 1) * size_t{torrent->piece_count()});
  if (!metainfo_share_) return Error{Fault::kOverloaded, "too many torrents for --memory"};
  metainfo_ = *std::move(parsed);
  name_ = depot_.name(torrent_name(torrent->infohashes[0]));
  {
    const std::lock_guard lock(mutex_);
    staging_.describe(*torrent);
    known_ = torrent;
  }
  learning.unlock();
  make_object();
  depot_.count(Count::kTorrentsLearned);
  depot_.scheduler.run(Lane::kVerifying, [self = shared_from_this()] { self->verify_staged(); });
  return {};
}

void Torrent::ask_elders(Reach reach) {
  if (!elders_ || reach.hops == 0 || excluded_) return;
  {
    const std::lock_guard lock(mutex_);
    if (Clock::now() < elders_trusted_from_) return;
  }
  const Metainfo* torrent = metainfo();
  const InfoHash& id = torrent ? torrent->infohashes[0] : infohash_;
  auto holdings = elders_->describe(id, !torrent, reach);
  // Once they know the torrent, they may find its files among what they have.
  if (!holdings && holdings.error().fault == Fault::kNotFound && torrent &&
      elders_->offer(id, torrent->info, {}, reach)) {
    holdings = elders_->describe(id, false, reach);
  }
  if (!holdings || (!torrent && !learn(std::move(holdings->info)))) return;
  const std::lock_guard lock(mutex_);
  above_ = std::move(holdings->pieces);
}

void Torrent::find_lenders() {
  auto lenders = std::make_shared<const Lenders>(
      depot_, *metainfo_, object(), [&](uint32_t piece, std::string_view data) {
        return metainfo_->verify(piece, data, hashes_for(piece));
      });
  const std::lock_guard lock(mutex_);
  lenders_ = std::move(lenders);
}

bool Torrent::learn_hashes(std::string_view hashes) {
  const std::string request(hashes.substr(0, kHashRequestSize));
  {
    const std::lock_guard lock(mutex_);
    if (hashes_.contains(request)) return false;
  }
  if (!metainfo() || !metainfo_->proves(hashes)) return false;
  depot_.keep(hashes_key(request), hashes);
  const std::lock_guard lock(mutex_);
  return hashes_.emplace(request, hashes).second;
}

std::string Torrent::hashes_for(uint32_t piece) {
  if (const std::string missing = missing_hashes(piece); !missing.empty())
    learn_hashes(depot_.kept(hashes_key(missing)).value_or(""));
  return known_hashes(metainfo_->hash_request_for(piece));
}

std::string Torrent::known_hashes(const std::string& request) const {
  const std::lock_guard lock(mutex_);
  const auto found = hashes_.find(request);
  return found == hashes_.end() ? "" : found->second;
}

bool Torrent::hashes_missing(uint32_t piece) const {
  const std::string request = metainfo() ? metainfo_->hash_request_for(piece) : "";
  return !request.empty() && !hashes_.contains(request);
}

std::string Torrent::missing_hashes(uint32_t piece) const {
  const std::lock_guard lock(mutex_);
  return hashes_missing(piece) ? metainfo_->hash_request_for(piece) : "";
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
    whole = depot_.store.create(xxh3(torrent_name(metainfo_->infohashes[0])), metainfo_->size);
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
  const store::ObjectPtr whole = object();
  if (!whole || request.piece >= metainfo_->piece_count()) return;
  depot_.note_request(*whole, metainfo_->range_of(request.piece), client);
  if (info_object_) depot_.note_request(*info_object_, {0, metainfo_->info.size()}, client);
}

void Torrent::receive(Block block, std::string_view data) {
  if (holds(block.piece) || (metainfo() && metainfo_->range_of(block).empty())) return;
  const std::lock_guard lock(mutex_);
  if (excluded_) return;
  staging_.add(block, data);
  auto parts = hashes_missing(block.piece) ? std::nullopt : staging_.take_if_complete(block.piece);
  if (!parts) return;
  verifying_bytes_ += metainfo_->piece_length;
  depot_.scheduler.run(Lane::kVerifying, [self = shared_from_this(), parts = *std::move(parts)] {
    self->verify(parts);
    self->verifying_bytes_ -= self->metainfo_->piece_length;
  });
}

bool Torrent::congested() const { return verifying_bytes_ > depot_.blocks.limit() / 4; }

void Torrent::verify(const Staging::Parts& parts) {
  const Bytes data = parts.join(*metainfo_, depot_);
  if (!data.empty() && admit({parts.piece, data})) pass_up(parts.piece);
  const std::lock_guard lock(mutex_);
  staging_.settle(parts.piece);
}

void Torrent::verify_staged() {
  std::unique_lock lock(mutex_);
  for (const uint32_t piece : staging_.pieces()) {
    const auto parts = hashes_missing(piece) ? std::nullopt : staging_.take_if_complete(piece);
    if (!parts) continue;
    lock.unlock();
    verify(*parts);
    lock.lock();
  }
}

Status Torrent::admit(const Piece& piece) {
  if (!piece.hashes.empty()) learn_hashes(piece.hashes);
  if (!metainfo_->verify(piece.index, piece.data.view(), hashes_for(piece.index))) {
    depot_.count(Count::kFailedHashes);
    return Error{Fault::kDamaged, "the piece does not match its hash"};
  }
  const store::ObjectPtr whole = make_object();
  if (!whole) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (holds(piece.index)) return {};
  depot_.write(whole, metainfo_->range_of(piece.index).begin, piece.data);
  depot_.count(Count::kVerifiedBytes, piece.data.size());
  const std::lock_guard lock(mutex_);
  if (!whole->complete() || std::exchange(publishing_, true)) return {};
  depot_.scheduler.run(Lane::kWholeFiles, [self = shared_from_this()] {
    publish_files(self->depot_, *self->metainfo_, *self->name_);
    const std::lock_guard lock(self->mutex_);
    self->publishing_ = false;
  });
  return {};
}

Status Torrent::accept(const Piece& piece) {
  load();
  if (excluded_) return Error{Fault::kForbidden, "the torrent is not cached here"};
  if (!metainfo()) return Error{Fault::kNotFound, "the info dictionary is not known here"};
  const bool held = holds(piece.index);
  Status admitted = admit(piece);
  if (admitted && !held) pass_up(piece.index);
  return admitted;
}

void Torrent::pass_up(uint32_t piece) {
  const std::lock_guard lock(mutex_);
  if (!elders_ || elders_have(piece) || !holds(piece)) return;
  to_upload_.add({piece, piece + uint64_t{1}});
  if (!std::exchange(uploading_, true))
    depot_.scheduler.run(Lane::kUploading, [self = shared_from_this()] { self->upload(); });
}

// One piece at a time, so that torrents take turns.
void Torrent::upload() {
  std::unique_lock lock(mutex_);
  const uint64_t index = to_upload_.ranges().front().begin;
  to_upload_.remove({index, index + 1});
  lock.unlock();
  Status sent;
  if (const Result<Piece> piece = read(index)) {
    const Reach reach{kMostHops, kUploadTime};
    sent = elders_->offer(metainfo_->infohashes[0], "", *piece, reach);
    if (!sent && sent.error().fault == Fault::kNotFound)
      sent = elders_->offer(metainfo_->infohashes[0], metainfo_->info, *piece, reach);
    if (sent) depot_.count(Count::kUploadedBytes, piece->data.size());
  }
  if (!sent) log::debug("{} is not passed up: {}", torrent_name(infohash_), sent.error().message);
  lock.lock();
  // After a failure that may pass, the rest waits until another piece arrives.
  if (!sent && sent.error().fault == Fault::kForbidden) to_upload_ = {};
  if (!sent && sent.error().fault != Fault::kDamaged) to_upload_.add({index, index + 1});
  uploading_ = sent && !to_upload_.empty();
  if (uploading_)
    depot_.scheduler.run(Lane::kUploading, [self = shared_from_this()] { self->upload(); });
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

bool Torrent::lenders_have(uint32_t piece) const {
  return lenders_ && lenders_->cover(piece) && !hashes_missing(piece) &&
         not_lendable_.count({piece, piece + uint64_t{1}}) == 0;
}

bool Torrent::elders_have(uint32_t piece) const {
  return piece < above_.size() && above_[piece] && Clock::now() >= elders_trusted_from_;
}

std::vector<bool> Torrent::available() const {
  std::vector<bool> pieces(metainfo() && !excluded_ ? metainfo_->piece_count() : 0);
  const std::lock_guard lock(mutex_);
  for (uint32_t piece = 0; piece < pieces.size(); ++piece)
    pieces[piece] = elders_have(piece) || holds(piece) || lenders_have(piece);
  return pieces;
}

std::shared_ptr<const Torrent::Fetch> Torrent::fetch(uint32_t piece, Waker done) {
  const std::lock_guard lock(mutex_);
  if (!fetching_.contains(piece)) {
    if (excluded_ || (!lenders_have(piece) && !elders_have(piece)) ||
        fetching_.size() >= kMostFetches) {
      return nullptr;
    }
    depot_.scheduler.run(Lane::kFetching, [self = shared_from_this(), piece] {
      const Result<Piece> got = self->obtain(piece, self->full_reach());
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

void Torrent::distrust_elders() {
  const std::lock_guard lock(mutex_);
  elders_trusted_from_ = Clock::now() + kDistrust;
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
  std::unique_lock lock(mutex_);
  if (const auto lenders = lenders_have(index) ? lenders_ : nullptr) {
    lock.unlock();
    const Piece lent{index, lenders->read(index), hashes_for(index)};
    if (!lent.data.empty() && admit(lent)) {
      depot_.count(Count::kBorrowedBytes, lent.data.size());
      return lent;
    }
    lock.lock();
    not_lendable_.add({index, index + uint64_t{1}});
  }
  if (reach.hops == 0 || !elders_have(index)) return piece;
  lock.unlock();
  piece = elders_->fetch(metainfo_->infohashes[0], index, metainfo_->range_of(index).size(), reach);
  if (piece) {
    depot_.count(Count::kParentBytes, piece->data.size());
    if (const Status admitted = admit(*piece); !admitted) piece = admitted.error();
  }
  if (piece) return piece;
  if (piece.error().fault != Fault::kNotFound) distrust_elders();
  lock.lock();
  if (index < above_.size()) above_[index] = false;
  return piece;
}

// Upkeep.

void Torrent::join(uint64_t host) {
  const std::lock_guard lock(mutex_);
  replicas_.join(host);
}

void Torrent::leave(uint64_t host) {
  const std::lock_guard lock(mutex_);
  replicas_.leave(host);
}

void Torrent::host_has(uint64_t host, ByteRange pieces) {
  const std::lock_guard lock(mutex_);
  replicas_.add(host, pieces);
}

void Torrent::spill_older_than(Clock::time_point time) {
  const std::lock_guard lock(mutex_);
  staging_.spill_older_than(time);
}

bool Torrent::purge() {
  const std::lock_guard learning(learning_);
  excluded_ = true;
  const auto name = depot_.name(torrent_name(infohash_));
  bool found = Depot::object_of(*name) != nullptr;
  depot_.unbind(*name);
  retire_files(depot_, infohash_);
  for (const store::ObjectPtr& part :
       {depot_.recorded(info_key(infohash_)), staging_.saved().object}) {
    if (part) depot_.store.retire(part);
    found = found || part;
  }
  const std::lock_guard lock(mutex_);
  staging_.clear();
  return found;
}

}  // namespace tiercache::p2p::bittorrent
