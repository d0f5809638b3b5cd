#include "tests/cachenode/p2p/rig.h"

#include <filesystem>
#include <random>

#include "cachenode/core/names.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::p2p {

bool Jobs::run_one(size_t choice) {
  if (waiting.empty()) return false;
  std::swap(waiting.front(), waiting[choice % waiting.size()]);
  const std::function<void()> job = std::move(waiting.front());
  waiting.pop_front();
  job();
  return true;
}

struct Rig::State {
  State(Options options, bittorrent::Elders* elders, const Disk& given)
      : store(*store::Store::open({folder.path, given.capacity, 128 * kMiB, given.policy})),
        depot(std::move(options), *store, names, jobs),
        library(depot, elders) {}

  struct Folder {
    ~Folder() { std::filesystem::remove_all(path); }
    const std::string path =
        std::filesystem::temp_directory_path() / ("tiercache-p2p-" + to_hex(random_bytes(8)));
  } folder;
  const std::unique_ptr<store::Store> store;
  DiskPool disk{1};
  Names names{*store, disk, kMiB};
  Jobs jobs;
  Depot depot;
  bittorrent::Library library;
  gnutella::Files files{depot};
};

Rig::Rig(Options options, bittorrent::Elders* elders, const Disk& disk)
    : state_(std::make_unique<State>(std::move(options), elders, disk)) {}
Rig::~Rig() { jobs() = {}; }

Jobs& Rig::jobs() { return state_->jobs; }
Depot& Rig::depot() { return state_->depot; }
bittorrent::Library& Rig::library() { return state_->library; }
gnutella::Files& Rig::files() { return state_->files; }

std::string Rig::named(const std::string& content_id) {
  const store::ObjectPtr object = Depot::object_of(*depot().name(content_id));
  std::string bytes(object ? *object->size() : 0, '?');
  for (uint64_t at = 0; at < bytes.size();) {
    const ByteRange gap = object->first_gap({at, kNoEnd}).value();
    depot().read(*object, {at, gap.begin}, bytes.data() + at);
    at = gap.end;
  }
  return bytes;
}

void Wire::feed(Side from, std::string_view data) {
  aside ? send(other(from), data) : session_->receive(from, data);
  advance();
}

void Wire::end(Side from) {
  if (!aside && !closed) session_->ended(from);
  settle();
}

void Wire::advance() {
  if (!aside && !closed) session_->advance();
}

void Wire::settle() {
  do {
    advance();
  } while (rig_.jobs().run_one());
}

std::string Wire::say(Side from, std::string_view data) {
  feed(from, data);
  settle();
  return take(other(from));
}

void Wire::send_cached(Bytes bytes) {
  cached_bytes += bytes.size();
  sent[kInside] += bytes.view();
}

std::string noise(size_t size, unsigned seed) {
  std::minstd_rand dice(seed);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(dice() >> 8);
  return bytes;
}

Sample::Sample(std::string bytes, size_t piece_length, std::string_view more_keys)
    : data(std::move(bytes)), piece_length(piece_length) {
  std::string hashes;
  for (size_t at = 0; at < data.size(); at += piece_length)
    hashes += sha1(data.substr(at, piece_length));
  info = "d6:lengthi" + std::to_string(data.size()) + "e4:name1:f12:piece lengthi" +
         std::to_string(piece_length) + "e6:pieces" + std::to_string(hashes.size()) + ":" + hashes +
         std::string(more_keys) + "e";
  infohash = sha1(info);
}

std::string_view Sample::bytes_of(bittorrent::Block block) const {
  return std::string_view(data).substr(block.piece * piece_length + block.offset, block.size);
}

std::vector<bittorrent::Block> Sample::blocks() const {
  std::vector<bittorrent::Block> blocks;
  for (size_t at = 0; at < data.size(); at += bittorrent::kUsualBlock) {
    blocks.push_back(
        {static_cast<uint32_t>(at / piece_length), static_cast<uint32_t>(at % piece_length),
         static_cast<uint32_t>(std::min<size_t>(bittorrent::kUsualBlock, data.size() - at))});
  }
  return blocks;
}

}  // namespace tiercache::p2p
