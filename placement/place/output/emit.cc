#include "placement/place/output/emit.h"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <filesystem>

#include "common/name.h"
#include "common/text.h"
#include "common/text_file.h"
#include "placement/place/output/hierarchy.h"
#include "placement/table/output.h"

namespace tiercache::place {
namespace {

constexpr std::string_view kMark =
    "Written by tiercache-plan place, which replaces it when run again.";
// These leave room for a suffix within a label's 63 characters, and for a whole name's 253.
constexpr size_t kLongestLabel = 50;
constexpr size_t kLongestDomain = 170;

bool is_letter_or_digit(char c) { return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9'); }

// In lower case, and without a final dot.
std::string plain_domain(std::string_view domain) {
  if (domain.ends_with('.')) domain.remove_suffix(1);
  return to_lower(domain);
}

bool is_domain(std::string_view given) {
  const std::string domain = plain_domain(given);
  size_t label = 0;
  for (const char c : domain + '.') {
    if (c == '.' ? label == 0 || label > 63 : !is_letter_or_digit(c) && c != '-') return false;
    label = c == '.' ? 0 : label + 1;
  }
  return domain.size() <= kLongestDomain;
}

// "São Paulo #2" is "sao-paulo-2".
std::string label_for(std::string_view name) {
  constexpr std::string_view kUnaccented =
      "aaaaaaaceeeeiiiidnooooo-ouuuuyts";  // U+00C0 on, and U+00E0 on
  std::string label;
  for (size_t i = 0; i < name.size() && label.size() < kLongestLabel; ++i) {
    char c = to_lower(name[i]);
    if (c == '\xC3' && i + 1 < name.size()) c = kUnaccented[name[++i] & 0x1F];
    if (is_letter_or_digit(c)) {
      label += c;
    } else if (!label.empty() && label.back() != '-') {
      label += '-';
    }
  }
  if (label.ends_with('-')) label.pop_back();
  return label.empty() ? "site" : label;
}

std::vector<std::string> unique_labels(const Topology& topology) {
  std::vector<std::string> labels;
  std::map<std::string, int> uses;
  for (size_t node = 0; node < topology.size(); ++node) {
    const std::string base = label_for(topology.name(static_cast<NodeId>(node)));
    std::string label = base;
    while (!uses.try_emplace(label, 1).second) label = fmt::format("{}-{}", base, ++uses[base]);
    labels.push_back(std::move(label));
  }
  return labels;
}

// The values have been checked, and need no escapes.
std::string list_line(std::string_view key, const std::vector<std::string>& values) {
  std::string list;
  for (const std::string& value : values) list += (list.empty() ? "\"" : ", \"") + value + '"';
  return values.empty() ? "" : fmt::format("{} = [{}]\n", key, list);
}

class Emitter {
 public:
  Emitter(const Settings& settings, const Study& study, const Plan& plan)
      : settings_(settings),
        study_(study),
        plan_(plan),
        caches_(plan.caches(study)),
        hierarchy_(arrange(study.topology, study.demand, caches_, settings.hit_rate)),
        labels_(unique_labels(study.topology)),
        domain_(plain_domain(settings.domain)) {}

  // Contents by name.
  std::map<std::string, std::string> files() const {
    std::map<std::string, std::string> files{{domain_ + ".zone", zone()}};
    for (size_t cache = 0; cache < caches_.size(); ++cache)
      files[label(cache) + ".toml"] = config(cache);
    return files;
  }

  void add_notes(std::vector<std::string>& notes) const {
    notes.push_back(
        fmt::format("Wrote {}.zone and {} to {}. Clients that follow its SRV records save {}{}.",
                    domain_, counted(caches_.size(), "config file"), settings_.emit,
                    table::percent(ratio(hierarchy_.saved, plan_.total.cost)),
                    study_.existing.empty() ? "" : ", existing caches included"));
    const auto unknown = std::count_if(caches_.begin(), caches_.end(),
                                       [&](NodeId site) { return !study_.facts[site].address; });
    if (unknown > 0) {
      notes.push_back(
          fmt::format("The zone lacks the address of {}: give --sites with an address column, or "
                      "add the records.",
                      counted(unknown, "cache")));
    }
    if (clients_unknown()) {
      notes.emplace_back(
          "The caches admit every private network: give --prefixes or --allow-client to narrow or "
          "widen that.");
    }
  }

 private:
  bool clients_unknown() const { return !study_.prefixes && settings_.allow_clients.empty(); }
  const std::string& label(size_t cache) const { return labels_[caches_[cache]]; }
  const SiteFacts& facts(size_t cache) const { return study_.facts[caches_[cache]]; }
  uint16_t port(size_t cache) const { return facts(cache).port.value_or(kDefaultGrpcPort); }

  std::string zone() const {
    const std::string server = plain_domain(settings_.name_server);
    std::string text = fmt::format(
        "; {0}\n$ORIGIN {1}.\n$TTL 300\n@ IN SOA {2}. hostmaster.{1}. {3} 3600 600 604800 60\n"
        "@ IN NS {2}.\n\n; The caches.\n",
        kMark, domain_, server, static_cast<uint32_t>(std::time(nullptr)));
    for (size_t cache = 0; cache < caches_.size(); ++cache) {
      const auto& address = facts(cache).address;
      text += address ? fmt::format("cache.{} IN {} {}\n", label(cache),
                                    address->is_v4() ? "A" : "AAAA", address->str())
                      : fmt::format("; cache.{} IN A (its address)\n", label(cache));
    }
    text += fmt::format(
        "\n; Give each site's clients the search domain SITE.{}.\n"
        "; They use their cache, and its parent while it is down.\n",
        domain_);
    for (size_t node = 0; node < labels_.size(); ++node) {
      const auto own = hierarchy_.cache_of[node];
      text += fmt::format("; {}{}\n", printable(study_.topology.name(static_cast<NodeId>(node))),
                          own ? "" : " does best without a cache");
      if (!own) continue;
      text += service(node, 0, *own);
      if (const auto parent = hierarchy_.parent_of[*own]) text += service(node, 10, *parent);
    }
    return text;
  }

  std::string service(size_t node, int priority, size_t cache) const {
    return fmt::format("_tiercache._tcp.{} IN SRV {} 1 {} cache.{}\n", labels_[node], priority,
                       port(cache), label(cache));
  }

  std::string config(size_t cache) const {
    std::string text = fmt::format("# {}\n# The cache at {}.\ntier = \"{}\"\nnode-name = \"{}\"\n",
                                   kMark, printable(study_.topology.name(caches_[cache])),
                                   tier_name(hierarchy_.tiers[cache]), label(cache));
    const auto capacity =
        plan_.replayed ? plan_.replayed->outcome.caches[cache].capacity : facts(cache).capacity;
    if (capacity) {
      text += *capacity % 1'000'000 == 0
                  ? fmt::format("capacity = \"{}MB\"\n", *capacity / 1'000'000)
                  : fmt::format("capacity = \"{}\"\n", *capacity);
    }
    if (!settings_.policy.empty())
      text += fmt::format("policy = \"{}\"\n", to_lower(trim(settings_.policy)));
    const auto& address = facts(cache).address;
    const auto listen = [&](std::string_view key, const std::string& host, int offset) {
      text += fmt::format("{} = \"{}\"\n", key,
                          HostPort{host, static_cast<uint16_t>(port(cache) + offset)}.str());
    };
    const std::string host = address ? address->str() : "0.0.0.0";
    listen("grpc", host, 0);
    listen("http", host, kDefaultHttpPort - kDefaultGrpcPort);
    listen("admin", address && address->is_loopback() ? host : "127.0.0.1",
           kDefaultAdminPort - kDefaultGrpcPort);
    if (const auto parent = hierarchy_.parent_of[cache]) {
      text += list_line("parent", {fmt::format("_tiercache._tcp.{}.{}", label(*parent), domain_)});
    }
    return text + list_line("dns-server", settings_.dns_servers) +
           list_line("allow-client", clients_of(cache)) +
           list_line("allow-origin", settings_.allow_origins);
  }

  // The clients that the zone sends to `cache`, at first or when their own is down.
  std::vector<std::string> clients_of(size_t cache) const {
    const auto comes_here = [&](std::optional<size_t> first) {
      return first && (first == cache || hierarchy_.parent_of[*first] == cache);
    };
    std::vector<std::string> clients{"127.0.0.0/8", "::1"};
    // The key replaces the daemon's default, and must still name the caches below.
    if (clients_unknown())
      clients.insert(clients.end(), {"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"});
    clients.insert(clients.end(), settings_.allow_clients.begin(), settings_.allow_clients.end());
    for (size_t child = 0; child < caches_.size(); ++child) {
      if (comes_here(hierarchy_.parent_of[child]) && facts(child).address) {
        clients.push_back(facts(child).address->str());
      }
    }
    if (!study_.prefixes) return clients;
    for (const auto& [prefix, site] : study_.prefixes->listed()) {
      if (comes_here(hierarchy_.cache_of[site])) clients.push_back(prefix);
    }
    return clients;
  }

  const Settings& settings_;
  const Study& study_;
  const Plan& plan_;
  Sites caches_;
  Hierarchy hierarchy_;
  std::vector<std::string> labels_;  // of each node
  std::string domain_;
};

bool is_emitted(const std::filesystem::path& path) {
  const auto text = read_text_file(path, 64 * kMiB);
  return text && text->find(kMark) == 2;
}

}  // namespace

Status check_emit_settings(const Settings& settings) {
  for (const std::string* name : {&settings.domain, &settings.name_server}) {
    if (!is_domain(*name)) {
      return invalid(
          fmt::format("{} is not a domain name of at most {} letters, digits, hyphens and dots",
                      quoted(*name), kLongestDomain));
    }
  }
  for (const std::string& server : settings.dns_servers) {
    const auto endpoint = HostPort::parse(server);
    if (!IpAddress::parse(endpoint ? endpoint->host : server)) {
      return invalid("--dns-server: " + quoted(server) + " is not IP:PORT");
    }
  }
  for (const std::string& client : settings.allow_clients) {
    if (const auto cidr = Cidr::parse(client); !cidr)
      return invalid("--allow-client: " + cidr.error().message);
  }
  for (const std::string& origin : settings.allow_origins) {
    const size_t start = origin.starts_with("*.") ? 2 : origin.starts_with('.') ? 1 : 0;
    if (!Cidr::parse(origin) && !is_domain(origin.substr(start))) {
      return invalid("--allow-origin: " + quoted(origin) + " is neither a network nor a host");
    }
  }
  return {};
}

Status emit(const Settings& settings, const Study& study, Plan& plan) {
  const Emitter emitter(settings, study, plan);
  const std::map<std::string, std::string> files = emitter.files();
  const std::filesystem::path folder = settings.emit;
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  std::set<std::string> stale;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::filesystem::path& path = entry->path();
    if (files.contains(path.filename())) {
      if (is_emitted(path)) continue;
      return invalid(printable(path.string()) +
                     " was not written by --emit; move it, or choose another folder");
    }
    if ((path.extension() == ".toml" || path.extension() == ".zone") && is_emitted(path))
      stale.insert(path);
  }
  if (error) return Error{Fault::kLocal, printable(settings.emit) + ": " + error.message()};
  for (const auto& [name, contents] : files) {
    if (Status written = table::write_file(folder / name, contents); !written) return written;
  }
  emitter.add_notes(plan.notes);
  for (const std::string& path : stale)
    plan.notes.push_back(path + " is from an earlier plan, and is not part of this one.");
  return {};
}

}  // namespace tiercache::place
