#include "placement/place/study.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "common/text.h"
#include "placement/place/input/demand_table.h"
#include "placement/place/model/names.h"
#include "placement/table/output.h"
#include "placement/trace/reader.h"

namespace tiercache::place {
namespace {

Status take_demand(Result<Demand> demand, Study& study) {
  if (!demand) return demand.error();
  study.demand = *std::move(demand);
  return {};
}

Status take_sndlib(const NamedFlows& named, const std::string& path, Study& study) {
  study.in_mbits = iequals(named.unit, "MBITPERSEC");
  if (!study.in_mbits) {
    study.notes.push_back(named.unit.empty()
                              ? "The SNDlib demands state no unit, and are taken as bytes."
                              : "Demands in " + quoted(named.unit) + " are taken as bytes.");
  }
  return take_demand(resolve_demand(named, study.topology, path), study);
}

Status read_demand_file(const Settings& settings, Study& study) {
  const std::string& path = settings.demands;
  auto input = table::Input::open(path);
  if (!input) return input.error();
  input->decode_text();
  if (!is_sndlib(input->peek(64 * kKiB))) {
    table::Rows rows(*std::move(input));
    auto read = parse_demand_table(rows, study.topology);
    if (!read) return read.error();
    if (read->seconds > 0 && settings.period > Millis(0)) {
      return invalid("--period: " + printable(path) + " holds rates, which state their own");
    }
    study.in_mbits = read->seconds == 1;
    if (read->seconds > 1) study.period = Millis(std::llround(read->seconds * 1000));
    return take_demand(std::move(read->demand), study);
  }
  const auto text = read_whole(*input);
  if (!text) return text.error();
  const auto named = parse_sndlib_demand(*text, path);
  if (!named) return named.error();
  return take_sndlib(*named, path, study);
}

void assume_gravity(const Settings& settings, Study& study) {
  constexpr double kDefaultTraffic = 1e15;
  const Topology& topology = study.topology;
  std::vector<double> populations;
  std::vector<double> degrees;
  size_t unpopulated = 0;
  for (const Sites& neighbours : topology.neighbours()) {
    const auto population = topology.node(static_cast<NodeId>(degrees.size())).population;
    if (!population) ++unpopulated;
    populations.push_back(population.value_or(0));
    degrees.push_back(static_cast<double>(neighbours.size()));
  }
  const bool by_population = unpopulated < topology.size();
  study.basis = Study::Basis::kGravity;
  study.demand = Demand::gravity(by_population ? populations : degrees,
                                 settings.traffic > 0 ? settings.traffic : kDefaultTraffic);
  study.notes.push_back(fmt::format(
      "No demand was given, so it is assumed: a gravity model, in which two nodes exchange traffic "
      "in proportion to the product of their {}.",
      by_population ? "populations" : "numbers of neighbours"));
  if (by_population && unpopulated > 0) {
    study.notes.push_back(counted(unpopulated, "node") + " without a population: no demand there.");
  }
}

// Adds up the requests of access logs.
class LogTally {
 public:
  LogTally(const Settings& settings, Study& study) : settings_(settings), study_(study) {}

  // `given` is FILE or NODE=FILE.
  Status read(const std::string& given) {
    const size_t equals = access(given.c_str(), F_OK) == 0 ? given.npos : given.find('=');
    if (equals == given.npos && settings_.origin.empty()) {
      return invalid("--log: say where the files of " + quoted(given) +
                     " enter the network, with --origin NODE or as NODE=FILE");
    }
    const auto origin =
        study_.topology.find(equals == given.npos ? settings_.origin : given.substr(0, equals));
    if (!origin) return invalid("the origin of " + quoted(given) + ": " + origin.error().message);
    const auto reader = trace::open({equals == given.npos ? given : given.substr(equals + 1)},
                                    trace::Events::kTraffic);
    if (!reader) return reader.error();
    kept_of_log_ = 0;
    for (trace::Request request; (*reader)->next(request);) add(request, *origin, **reader);
    keep_earliest();
    note_skipped_lines(**reader, study_.notes);
    return (*reader)->status();
  }

  Status finish() {
    const std::string strangers =
        fmt::format("{} from clients in no prefix, such as {}", counted(unplaced_, "request"),
                    quoted(clean_name(first_stranger_)));
    if (study_.demand.total() == 0) return invalid("the logs hold only " + strangers);
    if (unplaced_ > 0) {
      const double share = study_.unplaced_bytes / (study_.unplaced_bytes + study_.demand.total());
      study_.notes.push_back(
          fmt::format("Left out: {}; {} of the logged bytes.", strangers, table::percent(share)));
    }
    if (left_unplayed_) study_.notes.push_back(cut_short_note(study_.logged.size()));
    if (partial_replies_ > 0) {
      study_.notes.push_back(fmt::format(
          "The replay leaves out {} for a part of a file, as the log does not say which part.",
          counted(partial_replies_, "request")));
    }
    const double span = last_time_ - first_time_;
    if (span >= 1 && span < 1e10) study_.period = Millis(std::llround(span * 1000));
    return {};
  }

 private:
  size_t replay_limit() const { return settings_.requests ? settings_.requests : kTraceRequests; }

  // The logs are replayed as one, in order of time, so a limit must cut them all at one moment.
  void keep_earliest() {
    std::stable_sort(study_.logged.begin(), study_.logged.end(),
                     [](const auto& a, const auto& b) { return a.request.time < b.request.time; });
    if (study_.logged.size() <= replay_limit()) return;
    study_.logged.resize(replay_limit());
    left_unplayed_ = true;
  }

  void add(const trace::Request& request, NodeId origin, const trace::Reader& reader) {
    const std::string_view client = reader.client_address();
    first_time_ = std::min(first_time_, request.time);
    last_time_ = std::max(last_time_, request.time);
    auto address = IpAddress::parse(client);
    if (!address) {
      if (const auto endpoint = HostPort::parse(client)) address = IpAddress::parse(endpoint->host);
    }
    const auto site = address ? study_.prefixes->site_of(*address) : std::nullopt;
    if (!site) {
      if (unplaced_++ == 0) first_stranger_ = client;
      study_.unplaced_bytes += static_cast<double>(request.sent);
      return;
    }
    study_.demand.add(origin, *site, static_cast<double>(request.sent));
    if (!settings_.replays() || !settings_.traces.empty()) return;
    if (!reader.knows_range()) {
      ++partial_replies_;
      return;
    }
    if (++kept_of_log_ > replay_limit()) {
      left_unplayed_ = true;
      return;
    }
    study_.logged.push_back({request, origin, *site});
    study_.logged.back().request.key += origin;  // two servers may each have an /index.html
  }

  const Settings& settings_;
  Study& study_;
  size_t unplaced_ = 0;
  std::string first_stranger_;
  size_t partial_replies_ = 0;
  size_t kept_of_log_ = 0;
  bool left_unplayed_ = false;
  double first_time_ = INFINITY;
  double last_time_ = -INFINITY;
};

Status load_demand(const Settings& settings, const NamedFlows& own, Study& study) {
  if (!settings.logs.empty()) {
    study.basis = Study::Basis::kLogs;
    study.demand = Demand(study.topology.size());
    LogTally tally(settings, study);
    for (const std::string& log : settings.logs) {
      if (Status read = tally.read(log); !read) return read;
    }
    return tally.finish();
  }
  if (!settings.demands.empty()) return read_demand_file(settings, study);
  if (!own.flows.empty() && settings.traffic == 0)
    return take_sndlib(own, settings.topology, study);
  assume_gravity(settings, study);
  return {};
}

// Those with that role. Where no node has a role, the core is what has more than one neighbour.
Sites nodes_in_role(const Topology& topology, const std::string& role) {
  const std::vector<Sites> neighbours = topology.neighbours();
  Sites named;
  Sites shaped;
  bool has_roles = false;
  for (size_t index = 0; index < topology.size(); ++index) {
    const auto node = static_cast<NodeId>(index);
    has_roles = has_roles || !topology.node(node).role.empty();
    if (topology.node(node).role == role && !role.empty()) named.push_back(node);
    if (role == (neighbours[node].size() > 1 ? "core" : "edge")) shaped.push_back(node);
  }
  return has_roles ? named : shaped;
}

Result<Sites> sites_named(const std::string& given, const Topology& topology) {
  const bool is_node = topology.knows(clean_name(given));
  if (!is_node) {
    if (Sites in_role = nodes_in_role(topology, to_lower(given)); !in_role.empty()) return in_role;
    if (access(given.c_str(), F_OK) == 0) return read_site_list(given, topology);
  }
  Sites sites;
  for (const std::string_view name :
       is_node ? std::vector<std::string_view>{given} : split(given, ',')) {
    const auto site = topology.find(clean_name(name));
    if (!site) return site.error();
    sites.push_back(*site);
  }
  return sites;
}

// In rising order, without repeats.
Result<Sites> sites_named(const std::string& option, const std::vector<std::string>& given,
                          const Topology& topology) {
  std::set<NodeId> all;
  for (const std::string& item : given) {
    const auto sites = sites_named(item, topology);
    if (!sites) return invalid(option + ": " + sites.error().message);
    all.insert(sites->begin(), sites->end());
  }
  return Sites(all.begin(), all.end());
}

Status load_sites(const Settings& settings, Study& study) {
  study.facts.resize(study.topology.size());
  if (!settings.sites.empty()) {
    auto rows = table::Rows::open(settings.sites);
    if (!rows) return rows.error();
    auto facts = parse_site_table(*rows, study.topology);
    if (!facts) return facts.error();
    study.facts = *std::move(facts);
  }
  for (SiteFacts& facts : study.facts) {
    if (!facts.price && settings.site_cost > 0) facts.price = settings.site_cost;
  }
  const auto existing = sites_named("--existing", settings.existing, study.topology);
  if (!existing) return existing.error();
  auto candidates = sites_named("--candidates", settings.candidates, study.topology);
  if (!candidates) return candidates.error();
  for (size_t node = 0; settings.candidates.empty() && node < study.topology.size(); ++node) {
    candidates->push_back(static_cast<NodeId>(node));
  }
  study.existing = *existing;
  std::set_difference(candidates->begin(), candidates->end(), existing->begin(), existing->end(),
                      std::back_inserter(study.candidates));
  for (const NodeId site : study.candidates) {
    if (settings.budget > 0 && !study.facts[site].price) {
      return invalid(
          "--budget: " + quoted(study.topology.name(site)) +
          " has no cost; give one in --sites or with --site-cost, or narrow --candidates");
    }
  }
  return {};
}

Status load_prefixes(const Settings& settings, Study& study) {
  if (settings.prefixes.empty()) return {};
  auto rows = table::Rows::open(settings.prefixes);
  if (!rows) return rows.error();
  auto prefixes = Prefixes::parse(*rows, study.topology);
  if (!prefixes) return prefixes.error();
  study.prefixes = *std::move(prefixes);
  return {};
}

}  // namespace

double Study::bytes_per_month() const {
  const double month = std::chrono::duration<double>(kMonth).count();
  return in_mbits ? 1e6 / 8 * month : month / std::chrono::duration<double>(period).count();
}

Result<Study> load_study(const Settings& settings) {
  auto network = read_network(settings.topology);
  if (!network) return network.error();
  Study study{.topology = std::move(network->topology), .notes = std::move(network->notes)};
  for (const std::string& note : study.topology.notes()) study.notes.push_back(note);
  if (const size_t parts = study.topology.part_count(); parts > 1) {
    study.notes.push_back(fmt::format("The network is in {} unconnected parts.", parts));
  }
  if (const Status loaded = load_sites(settings, study); !loaded) return loaded.error();
  if (const Status loaded = load_prefixes(settings, study); !loaded) return loaded.error();
  if (const Status loaded = load_demand(settings, network->demand, study); !loaded)
    return loaded.error();
  if (settings.period > Millis(0)) study.period = settings.period;
  return study;
}

}  // namespace tiercache::place
