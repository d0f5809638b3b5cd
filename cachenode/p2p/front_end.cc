#include "cachenode/p2p/front_end.h"

#include <algorithm>
#include <thread>

#include "cachenode/core/core.h"
#include "cachenode/log.h"
#include "cachenode/p2p/bittorrent/relay.h"
#include "cachenode/p2p/gnutella/transfer.h"
#include "cachenode/p2p/net/discovery.h"
#include "cachenode/p2p/net/interceptor.h"
#include "cachenode/p2p/tiers/elders.h"
#include "cachenode/p2p/tiers/service.h"
#include "common/text.h"

namespace tiercache::p2p {
namespace {

constexpr uint64_t kMemoryPerConnection = 16 * kKiB;  // a spliced one holds only its own state
constexpr size_t kTorrentsShown = 20;
constexpr Millis kSilence{1000};

struct Meaning {
  Count count;
  const char* name;
  const char* help;
};

constexpr std::array<Meaning, static_cast<size_t>(Count::kCount)> kMeanings{{
    {Count::kVerifiedBytes, "verified_bytes",
     "Bytes that matched their hash and were offered to the store."},
    {Count::kFailedHashes, "failed_hashes", "Pieces and files that did not match their hash."},
    {Count::kParentBytes, "parent_bytes", "Bytes of pieces fetched from parents."},
    {Count::kUploadedBytes, "uploaded_bytes", "Bytes of pieces passed up to parents."},
    {Count::kBorrowedBytes, "borrowed_bytes", "Bytes of pieces taken from other cached files."},
    {Count::kUnverifiedBytesServed, "unverified_bytes", "Bytes served without verification."},
    {Count::kUnkeptBytes, "unkept_bytes", "Bytes dropped since their piece length was unknown."},
    {Count::kMissedDeadlines, "missed_deadlines",
     "Requests given up on since their piece was late."},
    {Count::kTorrentsLearned, "torrents_learned", "Info dictionaries learned or loaded."},
    {Count::kExcludedConnections, "excluded_connections",
     "Connections of torrents that are not to be cached."},
    {Count::kPieceLengthsInferred, "piece_lengths_inferred",
     "Piece lengths inferred from requests."},
    {Count::kPieceLengthsCorrected, "piece_lengths_corrected",
     "Inferred piece lengths that proved wrong."},
    {Count::kFilesPublished, "files_published", "Files given their sha256: and urn:sha1: names."},
}};

}  // namespace

struct FrontEnd::State {
  State(const Options& options, const Live<ClientRules>& rules, Core& core,
        std::shared_ptr<resolver::Parents> parents, const Live<Credentials>& credentials,
        EventLoops& loops)
      : rules(rules),
        disk(core.disk),
        elders(options.share && parents ? make_elders(std::move(parents), credentials) : nullptr),
        depot(options, core.store, core.names, *scheduler),
        interceptor(board, loops,
                    std::min(rules->max_connections, options.memory / kMemoryPerConnection)),
        discovery(board, loops, library, rules),
        service(options.share ? make_torrent_service(library, rules) : nullptr) {}
  ~State() { scheduler.reset(); }

  uint64_t moved_bytes() const {
    uint64_t total = board.unidentified.relayed_bytes;
    for (const auto& protocol : protocols)
      total += protocol->traffic.relayed_bytes + protocol->traffic.cached_bytes;
    return total;
  }

  const Live<ClientRules>& rules;
  DiskPool& disk;
  std::unique_ptr<Scheduler> scheduler = make_thread_scheduler();
  const std::unique_ptr<bittorrent::Elders> elders;
  Depot depot;
  bittorrent::Library library{depot, elders.get()};
  gnutella::Files files{depot};
  const std::array<std::unique_ptr<Protocol>, 3> protocols{
      bittorrent::make_relay(library),
      gnutella::make_transfers(gnutella::Network::kGnutella, files),
      gnutella::make_transfers(gnutella::Network::kFastTrack, files)};
  Switchboard board;
  Interceptor interceptor;
  Discovery discovery;
  const std::shared_ptr<grpc::Service> service;
};

FrontEnd::FrontEnd(const Options& options, const Live<ClientRules>& rules, Cache& cache,
                   std::shared_ptr<resolver::Parents> parents, const Live<Credentials>& credentials,
                   EventLoops& loops)
    : state_(std::make_unique<State>(options, rules, cache.core(), std::move(parents), credentials,
                                     loops)) {
  for (const InfoHash& denied : options.denied) state_->library.purge(denied);
}

FrontEnd::~FrontEnd() = default;

Status FrontEnd::listen(Http http) {
  const Options& options = state_->depot.options;
  Switchboard& board = state_->board;
  for (const auto& protocol : state_->protocols) {
    if (options.protocols.contains(protocol->name())) board.protocols.push_back(protocol.get());
  }
  if (options.protocols.contains("http")) {
    board.serves_http = [reaches = std::move(http.reaches)](const Arrival& arrival) {
      return reaches(arrival.destination.address, arrival.destination.port);
    };
    board.serve_http = std::move(http.serve);
  }
  board.admits = [this](const IpAddress& client) {
    return static_cast<bool>(state_->rules->admit(client));
  };
  board.short_of_memory = [this] { return state_->depot.store.short_of_memory(); };
  board.most_sessions = options.memory / kMemoryPerSession;
  board.scheduler = state_->scheduler.get();
  for (const std::string& interface : options.local_peer_interfaces) {
    if (const Status status = state_->discovery.listen_on(interface); !status)
      return Error{Fault::kLocal, "--local-peer: " + status.error().message};
    log::info("local peer on {}", interface);
  }
  if (!options.intercept) return {};
  if (const Status status = state_->interceptor.start(*options.intercept); !status)
    return Error{Fault::kLocal, "--intercept: " + status.error().message};
  log::info("intercept on {}", options.intercept->str());
  return {};
}

void FrontEnd::stop_listening() { state_->interceptor.stop(); }

void FrontEnd::drain(Clock::time_point deadline) const {
  uint64_t moved = 0;
  Clock::time_point silent_at = Clock::now() + kSilence;
  while (state_->board.connections > 0 && Clock::now() < std::min(deadline, silent_at)) {
    std::this_thread::sleep_for(kSilence / 100);
    if (const uint64_t total = state_->moved_bytes(); std::exchange(moved, total) != total)
      silent_at = Clock::now() + kSilence;
  }
}

grpc::Service* FrontEnd::service() const { return state_->service.get(); }

Task<Result<bool>> FrontEnd::purge(std::string text) {
  const Result<InfoHash> infohash = parse_infohash(text);
  if (!infohash) co_return infohash.error();
  bool found = false;
  std::function<void()> work = [&] { found = state_->library.purge(*infohash); };
  co_await state_->disk.run(std::move(work));
  co_return found;
}

Task<size_t> FrontEnd::purge_prefix(std::string prefix) {
  const std::string stem = bittorrent::torrent_name("");
  prefix = to_lower(prefix);
  if (match_signature(prefix, stem) == Match::kNo) co_return 0;
  prefix.erase(0, stem.size());
  size_t held = 0;
  std::function<void()> work = [&] { held = state_->library.purge_starting_with(prefix); };
  co_await state_->disk.run(std::move(work));
  co_return held;
}

void FrontEnd::apply_lists(const Options& options) { state_->library.apply_lists(options); }

Summary FrontEnd::summary() const {
  const Options& options = state_->depot.options;
  Summary summary{options.intercept ? options.intercept->str() : "", options.local_peer_interfaces,
                  state_->board.connections, state_->discovery.traffic.cached_bytes};
  summary.unidentified_bytes = state_->board.unidentified.relayed_bytes;
  for (const auto& protocol : state_->protocols) {
    summary.cached_bytes += protocol->traffic.cached_bytes;
    summary.relayed_bytes += protocol->traffic.relayed_bytes;
  }
  std::vector<Summary::Torrent>& shown = summary.torrents;
  for (const auto& torrent : state_->library.active()) {
    if (torrent->excluded()) continue;
    const bittorrent::Metainfo* known = torrent->metainfo();
    shown.push_back({to_hex(torrent->infohash()),
                     std::string(known ? known->name.substr(0, 255) : ""), known ? known->size : 0,
                     torrent->verified_bytes(), torrent->inside_hosts()});
  }
  std::sort(shown.begin(), shown.end(), [](const auto& a, const auto& b) {
    return std::tie(a.inside_hosts, a.verified_bytes) > std::tie(b.inside_hosts, b.verified_bytes);
  });
  shown.resize(std::min(shown.size(), kTorrentsShown));
  return summary;
}

std::vector<admin::Sample> FrontEnd::samples() const {
  std::vector<admin::Sample> samples;
  const auto add = [&](const std::string& name, const char* help, uint64_t value,
                       const std::string& protocol = "") {
    samples.push_back({"p2p_" + name, help, static_cast<double>(value)});
    if (!protocol.empty()) samples.back().labels.emplace_back("protocol", protocol);
  };
  const Switchboard& board = state_->board;
  std::map<std::string, const Traffic*> kinds{{"local-peer", &state_->discovery.traffic}};
  for (const auto& protocol : state_->protocols) kinds[protocol->name()] = &protocol->traffic;
  for (const auto& [name, traffic] : kinds)
    add("cached_bytes_total", "Bytes of files sent to inside peers from the cache.",
        traffic->cached_bytes, name);
  for (const auto& [name, traffic] : kinds)
    add("relayed_bytes_total", "Bytes received on identified connections.", traffic->relayed_bytes,
        name);
  add("unidentified_bytes_total", "Bytes spliced without being understood, encrypted ones too.",
      board.unidentified.relayed_bytes);
  const char* connections = "Connections, by what they spoke.";
  for (const auto& [name, traffic] : kinds)
    add("connections_total", connections, traffic->connections, name);
  add("connections_total", connections, board.http_connections, "http");
  add("connections_total", connections, board.unidentified.connections, "unidentified");
  add("open_connections", "Connections that are relayed, or the local peer's.", board.connections);
  add("open_sessions", "Those of them that are being parsed.", board.sessions);
  add("refused_sessions_total", "P2P connections spliced for want of memory.",
      board.refused_sessions);
  for (const Meaning& meaning : kMeanings)
    add(std::string(meaning.name) + "_total", meaning.help, state_->depot.counted(meaning.count));
  return samples;
}

}  // namespace tiercache::p2p
