#include "client/cli/operate.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>

#include <bit>
#include <cstring>
#include <mutex>
#include <thread>

#include "client/cli/reports.h"
#include "client/cli/wish_list.h"
#include "client/router.h"
#include "common/hash.h"
#include "common/text.h"
#include "proto/json.h"
#include "proto/transport.h"
#include "tiercache/v1/admin.grpc.pb.h"
#include "tiercache/v1/torrents.grpc.pb.h"

namespace tiercache::cli {
namespace {

using namespace std::chrono_literals;
using Channel = std::shared_ptr<grpc::Channel>;
using Report = v1::PurgeReport;

void print_line(const std::string& text) {
  std::printf("%s\n", text.c_str());
  std::fflush(stdout);
}

// The protocol's strings are UTF-8, and what people type need not be.
std::string in_ascii(std::string_view name) {
  std::string ascii;
  for (const char c : trim(name)) {
    const auto byte = static_cast<unsigned char>(c);
    byte < 0x80 ? ascii += c : ascii += fmt::format("%{:02X}", byte);
  }
  return ascii;
}

// What clients choose a cache by.
std::string key_of(const std::string& name) {
  const auto parsed = Name::parse(trim(name));
  return parsed ? parsed->text : name;
}

// The caches that the options stand for. Thread-safe.
class Caches {
 public:
  using Use = std::function<grpc::Status(const Channel&)>;

  Caches(const Arguments& arguments, client::Router& router, Credentials token)
      : arguments(arguments), router_(router), token_(std::move(token)) {}

  // The first that can be reached of those that clients would ask for `key`.
  Status use_one(const std::string& key, const Use& use) const { return visit(key, use, false); }
  // Fails if any does.
  Status use_all(const Use& use) const { return visit("", use, true); }

  // A deadline of 0 is none.
  std::unique_ptr<grpc::ClientContext> context(Millis deadline) const {
    auto context = std::make_unique<grpc::ClientContext>();
    present_token(token_, *context);
    if (deadline > 0ms) context->set_deadline(std::chrono::system_clock::now() + deadline);
    return context;
  }

  void warn(const std::string& message) const {
    if (arguments.options.on_warning) arguments.options.on_warning(message);
  }

  const Arguments& arguments;

 private:
  Status visit(const std::string& key, const Use& use, bool all) const {
    const auto caches = router_.caches_for(key);
    if (!caches) return caches.error();
    Status result;
    for (const resolver::Parent& cache : *caches) {
      const Result<Channel> channel = router_.connect(cache);
      const Status status = channel ? explain(use(*channel), cache.name) : channel.error();
      if (channel && !all) return status;
      if (result) result = status;
    }
    return result;
  }

  static Status explain(const grpc::Status& status, const std::string& cache) {
    if (status.ok()) return {};
    if (status.error_code() == grpc::UNIMPLEMENTED)
      return Error{Fault::kUnavailable, "the cache at " + cache + " does not serve this call"};
    const Error error = to_error(status);
    return Error{error.fault, printable(error.message) + " (says the cache at " + cache + ")"};
  }

  client::Router& router_;
  const Credentials token_;
};

// Caches of one pool may have no parent or child in common, so each is told.
Status purge(const Caches& caches) {
  const Arguments& arguments = caches.arguments;
  v1::PurgeRequest request;
  request.set_pattern(in_ascii(arguments.request.name));
  request.set_exact(arguments.exact);
  request.set_wait_ms(static_cast<uint32_t>(arguments.wait.count()));
  request.set_id(xxh3(random_bytes(8)));
  v1::PurgeResponse all;
  Status status = caches.use_all([&](const Channel& channel) {
    v1::PurgeResponse response;
    grpc::Status answered = v1::Admin::Stub(channel).Purge(
        caches.context(4 * arguments.options.timeout + arguments.wait).get(), request, &response);
    for (const Report& earlier : all.nodes()) {
      auto& nodes = *response.mutable_nodes();
      const auto same = std::find_if(nodes.begin(), nodes.end(), [&](const Report& node) {
        return !node.id().empty() && node.id() == earlier.id();
      });
      if (same == nodes.end() || earlier.state() == Report::STATE_PURGED)
        *(same == nodes.end() ? nodes.Add() : &*same) = earlier;
    }
    if (answered.ok()) all = std::move(response);
    return answered;
  });
  if (all.nodes().empty()) return status;
  if (arguments.json || !arguments.quiet) print_line(arguments.json ? to_json(all) : as_text(all));
  const auto count = [&](Report::State state) {
    return std::count_if(all.nodes().begin(), all.nodes().end(),
                         [&](const Report& node) { return node.state() == state; });
  };
  if (const auto refused = count(Report::STATE_REFUSED))
    return Error{Fault::kForbidden,
                 fmt::format("{} of {} nodes refused the purge", refused, all.nodes_size())};
  if (const auto pending = count(Report::STATE_PENDING))
    return Error{
        Fault::kUnavailable,
        fmt::format("{} of {} nodes have yet to purge, and will as soon as they hear of it",
                    pending, all.nodes_size())};
  return status;
}

Status unpin(const Caches& caches, const WishList& list) {
  const Arguments& arguments = caches.arguments;
  v1::UnpinResponse total;
  Status status = caches.use_all([&](const Channel& channel) {
    for (const Wish& wish : list.wishes) {
      for (const std::string& name : wish.names) {
        v1::UnpinRequest request;
        request.set_pattern(in_ascii(name));
        request.set_exact(arguments.exact);
        v1::UnpinResponse response;
        grpc::Status answered = v1::Admin::Stub(channel).Unpin(
            caches.context(arguments.options.timeout).get(), request, &response);
        if (!answered.ok()) return answered;
        total.set_names(total.names() + response.names());
      }
    }
    return grpc::Status::OK;
  });
  if (!status && total.names() == 0) return status;
  if (arguments.json || !arguments.quiet)
    print_line(arguments.json ? to_json(total) : "unpinned " + counted(total.names(), "name"));
  return total.names() == 0 ? Error{Fault::kNotFound, "nothing of that was pinned"} : status;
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
      v1::Admin::Stub stub(channel);
      const auto context = caches_.context(0ms);
      const auto reader = stub.Prefetch(context.get(), request);
      for (v1::PrefetchProgress latest; reader->Read(&latest); progress = latest)
        note(index, latest.has_size() ? std::optional(latest.size()) : std::nullopt,
             latest.done_bytes());
      return reader->Finish();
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
    const Status status =
        caches_.use_one(list_.wishes.size() == 1 ? key_of(list_.wishes[0].names[0])
                                                 : "urn:btih:" + to_hex(torrent.infohash),
                        [&](const Channel& channel) {
                          v1::Torrents::Stub stub(channel);
                          v1::OfferResponse taken;
                          const auto offering = caches_.context(1min);
                          const auto writer = stub.Offer(offering.get(), &taken);
                          v1::TorrentPart part;
                          part.mutable_subject()->set_infohash(torrent.infohash);
                          for (size_t at = 0; at < torrent.info.size(); at += kBlockSize) {
                            part.set_info(torrent.info.substr(at, kBlockSize));
                            if (!writer->Write(part)) break;
                          }
                          writer->WritesDone();
                          if (grpc::Status offered = writer->Finish(); !offered.ok())
                            return offered;
                          const auto asking = caches_.context(1min);
                          const auto reader = stub.Describe(asking.get(), part.subject());
                          while (reader->Read(&part)) {
                            for (const char bits : part.available())
                              available += std::popcount(static_cast<unsigned char>(bits));
                          }
                          return reader->Finish();
                        });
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

template <typename Out, typename In, typename Method>
Status show(const Caches& caches, const std::string& key, Method method, const In& request) {
  Out response;
  Status status = caches.use_one(key, [&](const Channel& channel) {
    v1::Admin::Stub stub(channel);
    return (stub.*method)(caches.context(caches.arguments.options.timeout).get(), request,
                          &response);
  });
  if (status) print_line(caches.arguments.json ? to_json(response) : as_text(response));
  return status;
}

}  // namespace

Status operate(const Arguments& arguments, ProgressBar* bar) {
  auto token = load_credentials({.tokens = arguments.token_file});
  if (!token) return token.error();
  const auto router = client::Router::create(arguments.options);
  if (!router) return router.error();
  const Caches caches(arguments, **router, *std::move(token));
  if (arguments.command == Command::kPurge) return purge(caches);
  if (arguments.command == Command::kStatus)
    return show<v1::NodeStatus>(caches, "", &v1::Admin::Stub::Status, v1::StatusRequest());
  if (arguments.command == Command::kTrace) {
    v1::TraceRequest request;
    request.set_name(in_ascii(arguments.request.name));
    request.set_wait_ms(
        static_cast<uint32_t>(std::min<Millis>(arguments.options.timeout * 4 / 5, 1min).count()));
    return show<v1::TraceResponse>(caches, key_of(request.name()), &v1::Admin::Stub::Trace,
                                   request);
  }
  WishList list;
  for (const std::string& source : arguments.sources) {
    if (source == "*" && arguments.command == Command::kUnpin) {
      list.wishes.push_back({{source}});
    } else if (Status added = list.add(source); !added) {
      return added;
    }
  }
  for (const std::string& warning : list.warnings) caches.warn(warning);
  return arguments.command == Command::kUnpin ? unpin(caches, list)
                                              : Prefetcher(caches, list, bar).run();
}

}  // namespace tiercache::cli
