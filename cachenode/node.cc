#include "cachenode/node.h"

#include <thread>

#include "cachenode/admin/server.h"
#include "cachenode/core/core.h"
#include "cachenode/grpc/library_log.h"
#include "cachenode/grpc/server.h"
#include "cachenode/heap.h"
#include "cachenode/http/listener.h"
#include "cachenode/p2p/front_end.h"
#include "cachenode/secrets.h"
#include "common/cpus.h"
#include "common/text.h"
#include "tiercache/v1/admin.pb.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kDnsRecord = "dns answers";
constexpr size_t kMostAdminConnections = 256;
constexpr uint64_t kMemoryPerFill = 512 * kKiB;  // at the least, when memory is short

Task<size_t> purge_torrent(p2p::FrontEnd& front_end, std::string name) {
  const Result<bool> held = co_await front_end.purge(std::move(name));
  co_return held&&* held ? 1 : 0;
}

void describe(const p2p::Summary& summary, v1::NodeStatus::PeerToPeer& shown) {
  shown.set_listening(!summary.intercept.empty() || !summary.local_peer_interfaces.empty());
  shown.set_open_connections(summary.open_connections);
  shown.set_cached_bytes(summary.cached_bytes);
  shown.set_relayed_bytes(summary.relayed_bytes);
  shown.set_unidentified_bytes(summary.unidentified_bytes);
  for (const p2p::Summary::Torrent& torrent : summary.torrents) {
    auto& added = *shown.add_torrents();
    added.set_infohash(torrent.infohash);
    added.set_name(torrent.name);
    added.set_size(torrent.size);
    added.set_verified_bytes(torrent.verified_bytes);
    added.set_inside_hosts(torrent.inside_hosts);
  }
}

// Starts a server on `where`. A default address that is taken is no error, so that several nodes
// can share a machine.
template <typename Server, typename Start>
Status listen_on(const char* key, const ListenAddress& where, std::unique_ptr<Server>& server,
                 Start start) {
  if (!where.address) return {};
  auto started = start(*where.address);
  if (started) {
    server = *std::move(started);
    log::info("{} on {}", key, HostPort{where.address->host, server->port()}.str());
    return {};
  }
  if (where.chosen)
    return Error{Fault::kLocal, "--" + std::string(key) + ": " + started.error().message};
  log::warning("going without {}: {}", key, started.error().message);
  return {};
}

}  // namespace

struct Node::Parts {
  explicit Parts(Settings given) : settings(std::move(given)) {}

  Status open_cache();
  Status start_p2p();
  Status listen();
  void publish_rules();
  Status configure();

  Settings settings;  // for the main thread; the others see what is live
  Secrets secrets;
  Live<ClientRules> rules;
  Live<OriginSettings> origins;
  Accounting accounting;
  EventLoops loops{usable_cpus()};
  DiskPool disk{2 * usable_cpus() + 2};
  std::unique_ptr<admin::AccessLog> access_log;
  std::unique_ptr<store::Store> store;
  std::unique_ptr<resolver::Resolver> resolver;
  std::optional<Router> router;
  std::optional<Cache> cache;
  std::optional<http::Server> front_end;
  std::optional<p2p::FrontEnd> p2p;
  std::optional<admin::NodeView> view;
  std::optional<admin::Service> administration;
  std::unique_ptr<GrpcServer> grpc;
  std::unique_ptr<http::Listener> http;
  std::unique_ptr<http::Listener> admin;
};

Status Node::Parts::open_cache() {
  if (!settings.access_log.empty()) {
    auto opened = admin::AccessLog::open(settings.access_log, settings.access_log_format);
    if (!opened) return opened.error();
    access_log = *std::move(opened);
    accounting.log_to([this](const Transfer& transfer) { access_log->write(transfer); });
  }
  const Cache::Options options{settings.node_name,
                               to_hex(random_bytes(8)),
                               settings.tier,
                               settings.store.memory / 16,
                               std::max<uint64_t>(settings.store.memory / kMemoryPerFill, 64),
                               settings.guard_repositories,
                               settings.origins.mirrors};
  store::Store::Options store_options = settings.store;
  store_options.memory -= options.name_memory;
  {
    const HugePageHeap heap(store_options.memory);
    auto opened = store::Store::open(store_options);
    if (!opened) return opened.error();
    store = *std::move(opened);
  }

  resolver::Options dns_options = settings.dns;
  dns_options.last_answers = *store->record(kDnsRecord, /*may_block=*/true);
  dns_options.keep_answers = [this](const auto& text) { store->put_record(kDnsRecord, {}, text); };
  auto dns = resolver::Resolver::create(dns_options);
  if (!dns) return dns.error();
  resolver = *std::move(dns);
  publish_rules();
  router.emplace(settings.router, origins, secrets.towards_parents, *resolver, accounting);
  cache.emplace(options, *store, *router, disk, accounting);
  front_end.emplace(rules, origins, *cache);
  const auto stats = store->stats();
  log::info("{} holds {} in {} objects, of {}", settings.node_name, format_size(stats.live_bytes),
            stats.objects, format_size(stats.capacity_bytes));
  return configure();
}

void Node::Parts::publish_rules() {
  ClientRules clients = settings.clients;
  clients.tokens = secrets.own->tokens;
  rules.set(std::move(clients));
  OriginSettings reach = settings.origins;
  const auto shield = [&](const ListenAddress& where, const auto& server) {
    if (where.address)
      reach.guard.shield({where.address->host, server ? server->port() : where.address->port});
  };
  shield(settings.grpc, grpc);
  shield(settings.admin, admin);
  origins.set(std::move(reach));
}

Status Node::Parts::configure() {
  log::set_level(settings.log_level);
  cache->core().pacer.set_rate(settings.upstream_limit);
  front_end->options.set(settings.front_end);
  Router::Options routing = settings.router;
  routing.via =
      "1.1 " + cache->options().node_name + " (tiercache " + cache->options().node_id + ")";
  return router->configure(std::move(routing));
}

Status Node::Parts::start_p2p() {
  p2p.emplace(settings.p2p, rules, *cache,
              settings.router.parents.empty() ? nullptr : router->parents(),
              secrets.towards_parents, loops);
  view->more_samples.emplace_back([this] { return p2p->samples(); });
  view->purge_torrents = [this](std::string name, bool is_prefix) {
    return is_prefix ? p2p->purge_prefix(std::move(name)) : purge_torrent(*p2p, std::move(name));
  };
  view->describe_p2p = [this](v1::NodeStatus& status) {
    describe(p2p->summary(), *status.mutable_p2p());
  };
  return p2p->listen({[this](const IpAddress& server, uint16_t port) {
                        return origins->guard.permits({server.str(), port}, server);
                      },
                      [this](int socket, HostPort destination) {
                        return front_end->serve(socket, nullptr, std::move(destination));
                      }});
}

Status Node::Parts::listen() {
  view.emplace(admin::NodeView{*cache, *store, router->parents()});
  view->more_samples.emplace_back([this] { return secrets.samples(); });
  Status status = start_p2p();
  if (!status) return status;
  administration.emplace(*view, *router, admin::Access{rules, secrets.own, secrets.towards_parents},
                         loops);
  status = listen_on("grpc", settings.grpc, grpc, [&](const HostPort& address) {
    GrpcServer::Options options{
        address, server_credentials(secrets.own, *settings.grpc_tls), {&administration->methods()}};
    if (p2p->service()) options.beside.push_back(p2p->service());
    return GrpcServer::start(options, rules, *cache, loops);
  });
  if (!status) return status;
  if (grpc) administration->serve(grpc->queue());
  status = listen_on("http", settings.http, http, [&](const HostPort& address) {
    return http::Listener::start(
        address, settings.clients.max_connections, rules, loops,
        [this](int socket) { return front_end->serve(socket, *secrets.http); });
  });
  if (!status) return status;
  // Last, so that a node which says that it is healthy is ready.
  return listen_on("admin", settings.admin, admin, [&](const HostPort& address) {
    return http::Listener::start(address, kMostAdminConnections, rules, loops, [this](int socket) {
      return admin::serve(socket, *view, *administration, rules);
    });
  });
}

Result<Node*> Node::start(Settings settings) {
  auto* parts = new Parts(std::move(settings));
  adopt_grpc_log();
  Status status = parts->secrets.load(parts->settings);
  if (status) status = parts->open_cache();
  if (status) status = parts->listen();
  if (!status) return status.error();
  parts->publish_rules();  // with the ports that the system has chosen
  return new Node(*parts);
}

Status Node::reload(Settings settings) {
  if (Status loaded = parts_.secrets.load(settings); !loaded) return loaded;
  parts_.settings = std::move(settings);
  parts_.p2p->apply_lists(parts_.settings.p2p);
  parts_.publish_rules();
  return parts_.configure();
}

void Node::renew_secrets() {
  if (parts_.secrets.renew(parts_.settings)) parts_.publish_rules();
}

void Node::reopen_access_log() {
  if (parts_.access_log) parts_.access_log->reopen();
}

void Node::stop() {
  const auto deadline = std::chrono::steady_clock::now() + parts_.settings.drain_timeout;
  parts_.admin.reset();
  parts_.http.reset();
  parts_.p2p->stop_listening();
  parts_.front_end->draining = true;
  parts_.administration->stop();
  if (parts_.grpc) parts_.grpc->drain(parts_.settings.drain_timeout);
  while (parts_.front_end->active_requests > 0 && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(10ms);
  }
  parts_.p2p->drain(deadline);
  parts_.loops.stop();
  parts_.store->flush();
  parts_.access_log.reset();
}

}  // namespace tiercache
