#include "client/cli/operate.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>

#include "client/cli/caches.h"
#include "client/cli/prefetch.h"
#include "client/cli/reports.h"
#include "client/cli/wish_list.h"
#include "common/hash.h"
#include "common/text.h"
#include "proto/json.h"
#include "tiercache/v1/admin.grpc.pb.h"

namespace tiercache::cli {
namespace {

using namespace std::chrono_literals;
using Report = v1::PurgeReport;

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
  return arguments.command == Command::kUnpin ? unpin(caches, list) : prefetch(caches, list, bar);
}

}  // namespace tiercache::cli
