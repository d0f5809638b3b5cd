#include "client/cli/prefetch.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>

#include <bit>
#include <mutex>
#include <thread>

#include "client/cli/reports.h"
#include "client/source.h"
#include "common/text.h"
#include "tiercache/v1/admin.grpc.pb.h"
#include "tiercache/v1/torrents.grpc.pb.h"

namespace tiercache::cli {
namespace {

using namespace std::chrono_literals;

// A node reports several times a second, whether or not bytes arrive.
grpc::Status follow_prefetch(const Caches& caches, const Channel& channel,
                             const v1::PrefetchRequest& request,
                             const std::function<void(const v1::PrefetchProgress&)>& on_progress) {
  constexpr Millis kSlice = 200ms;  // counted, so that a suspension of this process is no silence
  const Millis timeout = std::max<Millis>(caches.arguments.options.timeout, 1s);
  const auto context = caches.context(0ms);
  grpc::CompletionQueue queue;
  bool went_silent = false;
  const auto completed = [&] {
    void* tag = nullptr;
    bool ok = false;
    for (Millis silence{}; queue.AsyncNext(&tag, &ok, std::chrono::system_clock::now() + kSlice) ==
                           grpc::CompletionQueue::TIMEOUT;) {
      went_silent = went_silent || (silence += kSlice) >= timeout;
      if (went_silent) context->TryCancel();
    }
    return ok;
  };
  const auto reader =
      v1::Admin::Stub(channel).AsyncPrefetch(context.get(), request, &queue, &queue);
  v1::PrefetchProgress latest;
  for (bool open = completed(); open;) {
    reader->Read(&latest, &queue);
    open = completed();
    if (open) on_progress(latest);
  }
  grpc::Status status;
  reader->Finish(&status, &queue);
  completed();
  queue.Shutdown();
  if (!went_silent) return status;
  return {grpc::DEADLINE_EXCEEDED, "nothing for " + client::in_seconds(timeout)};
}

// Hands over the info dictionary, and counts the pieces that the node can then serve.
grpc::Status offer(const Caches& caches, const Channel& channel, const WishList::Torrent& torrent,
                   size_t& available) {
  v1::Torrents::Stub stub(channel);
  v1::OfferResponse taken;
  const auto offering = caches.context(1min);
  const auto writer = stub.Offer(offering.get(), &taken);
  v1::TorrentPart part;
  part.mutable_subject()->set_infohash(torrent.infohash);
  for (size_t at = 0; at < torrent.info.size(); at += kBlockSize) {
    part.set_info(torrent.info.substr(at, kBlockSize));
    if (!writer->Write(part)) break;
  }
  writer->WritesDone();
  if (grpc::Status offered = writer->Finish(); !offered.ok()) return offered;
  const auto asking = caches.context(1min);
  const auto reader = stub.Describe(asking.get(), part.subject());
  while (reader->Read(&part)) {
    for (const char bits : part.available())
      available += std::popcount(static_cast<unsigned char>(bits));
  }
  return reader->Finish();
}

// Runs a list's prefetches side by side, and keeps their score.
class Prefetcher {
 public:
  Prefetcher(const Caches& caches, const WishList& list, ProgressBar* bar)
      : caches_(caches), list_(list), bar_(bar), sizes_(list.wishes.size()) {
    for (size_t i = 0; i < sizes_.size(); ++i) note(i, list.wishes[i].size, 0);
  }

  Status run() {
    // The node paces each file by itself.
    std::vector<std::jthread> jobs(arguments_.rate > 0 ? 1
                                                       : std::min(arguments_.jobs, sizes_.size()));
    for (std::jthread& job : jobs) {
      job = std::jthread([this] {
        for (size_t i = next_++; i < sizes_.size(); i = next_++) fetch(i);
      });
    }
    jobs.clear();
    if (bar_) bar_->erase();
    for (const WishList::Torrent& torrent : list_.torrents) introduce(torrent);
    if (!arguments_.json && !arguments_.quiet && sizes_.size() > 1) {
      print_line(fmt::format("{} of {} {}: {}, of which {} fetched", sizes_.size() - failures_,
                             counted(sizes_.size(), "file"), verb(), format_size(cached_),
                             format_size(fetched_)));
    }
    if (failures_ == 0 || sizes_.size() == 1) return first_failure_;
    return Error{first_failure_.error().fault,
                 fmt::format("{} of {} files failed", failures_, sizes_.size())};
  }

 private:
  struct Size {
    std::optional<uint64_t> total;
    uint64_t done = 0;
  };

  const char* verb() const { return arguments_.command == Command::kPin ? "pinned" : "cached"; }

  void note(size_t index, std::optional<uint64_t> total, uint64_t done) {
    const std::lock_guard lock(mutex_);
    Size& size = sizes_[index];
    if (total && !size.total) {
      size.total = total;
      total_ += *total;
      ++sized_;
    }
    done_ += done - std::exchange(size.done, done);
    if (bar_ && done > 0)
      bar_->show({done_, 0,
                  sized_ == sizes_.size() ? std::optional(std::max(total_, done_)) : std::nullopt});
  }

  Status fetch_copy(size_t index, const std::string& name, v1::PrefetchProgress& progress) {
    v1::PrefetchRequest request;
    request.set_name(in_ascii(name));
    for (const client::Header& header : arguments_.request.headers) {
      v1::Header& added = *request.add_headers();
      added.set_name(header.name);
      added.set_value(header.value);
    }
    request.set_refresh(arguments_.request.refresh);
    request.set_bytes_per_second(arguments_.rate);
    request.set_pin(arguments_.command == Command::kPin);
    if (const auto size = list_.wishes[index].size) request.set_size(*size);
    Status status = caches_.use_one(key_of(name), [&](const Channel& channel) {
      return follow_prefetch(caches_, channel, request, [&](const v1::PrefetchProgress& latest) {
        progress = latest;
        note(index, latest.has_size() ? std::optional(latest.size()) : std::nullopt,
             latest.done_bytes());
      });
    });
    if (!status || progress.cached_bytes() >= progress.size()) return status;
    return Error{Fault::kOverloaded, fmt::format("the cache has kept only {} of the {} of {}",
                                                 format_size(progress.cached_bytes()),
                                                 format_size(progress.size()), redacted(name))};
  }

  void fetch(size_t index) {
    v1::PrefetchProgress progress;
    std::string name;
    Status status;
    for (const std::string& copy : list_.wishes[index].names) {
      progress.Clear();
      status = fetch_copy(index, name = copy, progress);
      if (status || status.error().fault == Fault::kOverloaded) break;
    }
    name = printable(redacted(key_of(name)));
    const std::lock_guard lock(mutex_);
    if (bar_) bar_->erase();
    cached_ += progress.cached_bytes();
    fetched_ += progress.fetched_bytes();
    if (!status && failures_++ == 0) first_failure_ = status;
    if (!status && sizes_.size() > 1)
      std::fprintf(stderr, "tiercache: %s: %s\n", name.c_str(), status.error().message.c_str());
    if (arguments_.json) {
      print_line(prefetch_as_json(name, progress, status));
    } else if (status && !arguments_.quiet) {
      print_line(fmt::format("{} {}: {}, of which {} fetched", verb(), name,
                             format_size(progress.size()), format_size(progress.fetched_bytes())));
    }
  }

  // A node that has the info dictionary finds the pieces among its files.
  void introduce(const WishList::Torrent& torrent) const {
    size_t available = 0;
    const std::string key = list_.wishes.size() == 1 ? key_of(list_.wishes[0].names[0])
                                                     : "urn:btih:" + to_hex(torrent.infohash);
    const Status status = caches_.use_one(
        key, [&](const Channel& channel) { return offer(caches_, channel, torrent, available); });
    if (!status)
      return caches_.warn(torrent.file +
                          " is not known to the cache as a torrent: " + status.error().message);
    if (arguments_.json)
      return print_line(fmt::format(R"({{"name":"urn:btih:{}","pieces":{},"available_pieces":{}}})",
                                    to_hex(torrent.infohash), torrent.pieces, available));
    if (!arguments_.quiet)
      print_line(fmt::format("{}: {} of {} can be served to peers", torrent.file, available,
                             counted(torrent.pieces, "piece")));
  }

  const Caches& caches_;
  const Arguments& arguments_ = caches_.arguments;
  const WishList& list_;
  ProgressBar* const bar_;
  std::atomic<size_t> next_{0};
  std::mutex mutex_;  // guards the output, and what follows
  std::vector<Size> sizes_;
  size_t sized_ = 0;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
  uint64_t cached_ = 0;
  uint64_t fetched_ = 0;
  size_t failures_ = 0;
  Status first_failure_;
};

}  // namespace

Status prefetch(const Caches& caches, const WishList& list, ProgressBar* bar) {
  return Prefetcher(caches, list, bar).run();
}

}  // namespace tiercache::cli
