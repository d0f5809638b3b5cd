#include "cachenode/p2p/bittorrent/inquiry.h"

#include <algorithm>

#include "common/bencode.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostOpenQuestions = 256;
constexpr size_t kPartsAtOnce = 8;
constexpr Millis kTimeToWatch = 1s;
constexpr Millis kLongestSilence = 10s;

enum MetadataMessage : uint8_t { kRequest, kData, kReject };

}  // namespace

void Inquiry::stand_outside(uint8_t metadata_id) {
  ends_[kOutside].metadata_id = metadata_id;
  ends_[kOutside].past_opening = alone_ = true;
}

bool Inquiry::watch(Side from, const Frame& message) {
  const std::string_view payload = message.payload();
  if (message.id() == Id::kExtended) return payload.empty() || watch_extended(from, payload);
  ends_[from].past_opening = true;
  if (message.id() < Id::kHashRequest || message.id() > Id::kHashReject ||
      payload.size() < kHashRequestSize) {
    return true;
  }
  const std::string question(payload.substr(0, kHashRequestSize));
  if (message.id() == Id::kHashRequest) {
    note_question(other(from), question);
    return true;
  }
  if (message.id() == Id::kHashes && torrent_.metainfo() && ends_[from].open.contains(question))
    torrent_.offer_hashes(std::string(payload), link_.waker());
  return note_answer(from, question);
}

bool Inquiry::watch_extended(Side from, std::string_view payload) {
  const auto extension = static_cast<uint8_t>(payload[0]);
  if (extension != 0 && extension != ends_[other(from)].metadata_id) return true;
  const Bencoded header = Bencoded::parse(payload.substr(1));
  if (extension == 0) {
    End& end = ends_[from];
    if (const auto id = header["m"]["ut_metadata"].number()) end.metadata_id = *id < 256 ? *id : 0;
    end.metadata_size = header["metadata_size"].number().value_or(end.metadata_size);
    return true;
  }
  const auto type = header["msg_type"].number();
  const auto part = header["piece"].number();
  if (!type || !part || *type > kReject) return true;
  if (type == kRequest) {
    note_question(other(from), std::to_string(*part));
    return true;
  }
  if (type == kData) {
    if (!collection_) start_collecting();
    collect(from, *part, payload.substr(1 + header.raw().size()));
  } else if (collection_ && collection_->from == from) {
    give_up();
  }
  return note_answer(from, std::to_string(*part));
}

void Inquiry::note_question(Side to, const std::string& question) {
  auto& open = ends_[to].open;
  if (open.size() < kMostOpenQuestions || open.contains(question)) ++open[question].theirs;
}

// Two answers to one question are alike, so the first goes to the peer that asked.
bool Inquiry::note_answer(Side from, const std::string& question) {
  const auto found = ends_[from].open.find(question);
  if (found == ends_[from].open.end()) return true;
  Open& open = found->second;
  const bool relayed = open.theirs > 0;
  if (relayed) --open.theirs;
  if (!relayed || (open.theirs == 0 && !open.ours)) ends_[from].open.erase(found);
  return relayed;
}

bool Inquiry::ask(Side to, const std::string& question, const std::string& message) {
  auto& open = ends_[to].open;
  if (open.size() >= kMostOpenQuestions) return false;
  if (open.try_emplace(question, Open{0, true}).second) link_.send(to, message);
  return true;
}

bool Inquiry::can_ask(Side side) const {
  const End& end = ends_[side];
  return !end.spent && end.metadata_id != 0 && ends_[other(side)].metadata_id != 0 &&
         end.metadata_size > 0 && end.metadata_size <= kLargestInfo;
}

void Inquiry::start_collecting() {
  const Side from = can_ask(kInside) ? kInside : kOutside;
  if (torrent_.metainfo() || !can_ask(from)) return;
  const uint64_t size = ends_[from].metadata_size;
  Allowance::Share share = depot_.metadata.take(size);
  if (!share) return;
  // A peer without the dictionary is about to ask for it by itself.
  const bool will_ask = !alone_ && ends_[other(from)].metadata_size == 0;
  collection_ = {from,
                 std::string(size, '\0'),
                 {},
                 std::move(share),
                 link_.now() + (will_ask ? kTimeToWatch : 0ms),
                 link_.now()};
  for (uint64_t part = 0; part * kUsualBlock < size; ++part) collection_->missing.insert(part);
}

void Inquiry::collect(Side from, uint64_t part, std::string_view data) {
  if (!collection_ || collection_->from != from || collection_->missing.erase(part) == 0) return;
  std::string& info = collection_->info;
  if (data.size() != std::min<size_t>(kUsualBlock, info.size() - part * kUsualBlock))
    return give_up();
  info.replace(part * kUsualBlock, data.size(), data);
  collection_->progressed = link_.now();
  if (!collection_->missing.empty()) return;
  torrent_.offer_info(std::move(info), std::move(collection_->share), link_.waker());
  give_up();  // if that was not the right one, the other end gets its turn
}

void Inquiry::give_up() {
  ends_[collection_->from].spent = true;
  collection_.reset();
}

void Inquiry::advance() {
  if (torrent_.metainfo() || torrent_.excluded()) return collection_.reset();
  if (collection_ && link_.now() - collection_->progressed > kLongestSilence) give_up();
  if (!collection_ && !torrent_.surveying()) start_collecting();
  if (!collection_) return;
  link_.wake_after(kTimeToWatch);
  const Side from = collection_->from;
  if (link_.now() < collection_->ask_from || !ends_[other(from)].past_opening || !can_ask(from))
    return;
  size_t asked = 0;
  for (const uint64_t part : collection_->missing) {
    const std::string number = std::to_string(part);
    const std::string request =
        compose_extended(ends_[from].metadata_id, "d8:msg_typei0e5:piecei" + number + "ee");
    if (++asked > kPartsAtOnce || !ask(from, number, request)) break;
  }
}

bool Inquiry::need_hashes(Side from, uint32_t piece) {
  const std::string question = torrent_.missing_hashes(piece);
  if (question.empty() || hashes_asked_.contains(question)) return true;
  if (!ask(from, question, compose(Id::kHashRequest, question))) return false;
  if (hashes_asked_.size() >= kMostOpenQuestions) hashes_asked_.clear();
  hashes_asked_.insert(question);
  return true;
}

bool Inquiry::hopeful() const { return collection_ || owed(); }

bool Inquiry::owed() const {
  return std::any_of(ends_.begin(), ends_.end(), [](const End& end) {
    return std::any_of(end.open.begin(), end.open.end(),
                       [](const auto& question) { return question.second.ours; });
  });
}

}  // namespace tiercache::p2p::bittorrent
