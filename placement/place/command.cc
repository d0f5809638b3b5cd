#include "placement/place/command.h"

#include <cstdio>
#include <memory>

#include "cachenode/policy/policy.h"
#include "common/text.h"
#include "placement/place/model/names.h"
#include "placement/place/output/emit.h"
#include "placement/place/output/json.h"
#include "placement/place/output/report.h"
#include "placement/place/output/summary.h"

namespace tiercache::place {
namespace {

using plan::Command;

constexpr double kMostMoney = 1e15;

void duration(Command& command, std::string name, Millis& value, std::string help) {
  command.option(std::move(name), "TIME", std::move(help),
                 [&value](const std::string& given) -> Status {
                   const auto parsed = parse_duration(given);
                   if (!parsed) return parsed.error();
                   if (*parsed <= Millis(0)) return invalid("the time must be above 0");
                   value = *parsed;
                   return {};
                 });
}

// For the options in which 0 stands for "not given".
void refuse_zero(Command::Option& option, const uint64_t& value) {
  option.take = [take = std::move(option.take), &value](const std::string& given) -> Status {
    if (Status taken = take(given); !taken) return taken;
    return value > 0 ? Status{} : invalid("the size must be above 0");
  };
}

void declare_inputs(Command& command, Settings& settings) {
  command
      .text("--topology", "FILE", settings.topology,
            "The network: GraphML, GML, SNDlib, Rocketfuel weights, or CSV of a,b[,weight[,cost]]")
      .required = true;
  command.text("--demands", "FILE", settings.demands,
               "CSV of source,destination,bytes, a square matrix, or SNDlib. Default: the "
               "topology's own demands, or a gravity model");
  command.texts("--log", "[NODE=]FILE", settings.logs,
                "Take the demand from access logs of files that come from NODE");
  command.text("--origin", "NODE", settings.origin, "The NODE of each --log that names none");
  command.text("--prefixes", "FILE", settings.prefixes, "CSV of prefix,node: where clients are");
  command.text(
      "--sites", "FILE", settings.sites,
      "CSV of node and any of cost, capacity, address, population, longitude, latitude, role");
  refuse_zero(command.size("--traffic", settings.traffic,
                           "Use a gravity model with this much traffic in all (default 1PB)"),
              settings.traffic);
  duration(command, "--period", settings.period,
           "The time that the demand covers (default 30d, or the span of the logs)");
}

void declare_choice(Command& command, Settings& settings) {
  command.integer("--caches", settings.caches, 1, 1'000'000, "How many caches to add");
  command.number("--budget", settings.budget, 1e-9, kMostMoney,
                 "Instead of --caches: the most that the new sites may cost");
  command.choice("--method", settings.method, {std::begin(kMethodNames), std::end(kMethodNames)},
                 "The paper's ranking, marginal saving with swap search (default), or the optimum");
  command.number("--hit-rate", settings.hit_rate, 0, 1,
                 "The share of the bytes asked of a cache that it has (default 1)");
  command.texts(
      "--candidates", "SITES", settings.candidates,
      "Where a cache may go: nodes, a file of them, or a role such as core (default all)");
  command.texts("--existing", "SITES", settings.existing, "Where there is a cache already");
  duration(command, "--time-limit", settings.time_limit, "For the exact method (default 60s)");
}

void declare_replay(Command& command, Settings& settings) {
  refuse_zero(command.size("--disk", settings.disk,
                           "Replay requests, and split this much disk among the caches"),
              settings.disk);
  refuse_zero(command.size("--capacity", settings.capacity,
                           "Replay requests, with this much disk in each cache"),
              settings.capacity);
  command.texts("--trace", "FILE", settings.traces,
                "The requests to replay (default: those of --log, or a generated workload)");
  command.text("--policy", "NAME", settings.policy, "The caches' policy (default: the daemon's)");
  command.number("--warm-up", settings.warm_up, 0, 0.99,
                 "The share of the requests that only fill the caches (default 0.25)");
  command.integer("--requests", settings.requests, 1, 20'000'000,
                  "How many to replay (default 200000 generated, or up to 2000000 read)");
  command.integer("--seed", settings.seed, 0, UINT64_MAX, "For the replay (default 1)");
}

void declare_outputs(Command& command, Settings& settings) {
  command.number("--site-cost", settings.site_cost, 1e-9, kMostMoney,
                 "The price of a cache, at the sites that have none in --sites");
  command.number("--running-cost", settings.running_cost, 0, kMostMoney,
                 "Of one cache for a month");
  command.number("--price-per-tb", settings.price_per_tb, 1e-9, kMostMoney,
                 "Of carrying a terabyte over one link; gives the payback time");
  command.flag("--json", settings.json, "Print JSON");
  command.flag("--csv", settings.csv, "Print the ranked sites as CSV");
  command.text("--report", "FILE", settings.report, "Write a self-contained HTML report");
  command.text("--emit", "DIR", settings.emit,
               "Write a DNS zone, and a config file for each cache");
  command.text("--domain", "NAME", settings.domain, "Of that zone (default cache.internal)");
  command.text("--name-server", "NAME", settings.name_server, "Its NS record (default localhost)");
  command.texts("--dns-server", "IP:PORT", settings.dns_servers, "Goes into each config file");
  command.texts("--allow-client", "CIDR", settings.allow_clients, "Goes into each config file");
  command.texts("--allow-origin", "CIDR-OR-HOST", settings.allow_origins,
                "Goes into each config file");
}

Status check(const Settings& settings) {
  const int bases = !settings.demands.empty() + !settings.logs.empty() + (settings.traffic > 0);
  const std::pair<bool, const char*> mistakes[] = {
      {(settings.caches > 0) == (settings.budget > 0), "give either --caches or --budget"},
      {bases > 1, "give only one of --demands, --log and --traffic"},
      {!settings.logs.empty() && settings.prefixes.empty(), "--log needs --prefixes"},
      {!settings.origin.empty() && settings.logs.empty(), "--origin needs --log"},
      {settings.disk > 0 && settings.capacity > 0, "give either --disk or --capacity"},
      {!settings.traces.empty() && !settings.replays(), "--trace needs --disk or --capacity"},
      {settings.json && settings.csv, "give either --json or --csv"}};
  for (const auto& [made, message] : mistakes) {
    if (made) return invalid(message);
  }
  if (!settings.policy.empty()) {
    const auto policy = policy::make(settings.policy, {.capacity = kGiB});
    if (!policy) return invalid("--policy: " + policy.error().message);
  }
  return check_emit_settings(settings);
}

Status run(const Settings& settings) {
  if (Status checked = check(settings); !checked) return checked;
  const auto study = load_study(settings);
  if (!study) return study.error();
  auto plan = make_plan(settings, *study);
  if (!plan) return plan.error();
  if (!settings.emit.empty()) {
    if (Status emitted = emit(settings, *study, *plan); !emitted) return emitted;
  }
  for (std::string& note : plan->notes) note = clean_name(note);  // they quote paths

  const Summary summary(settings, *study, *plan);
  if (!settings.report.empty()) {
    Status written = table::write_file(settings.report, html_report(summary));
    if (!written || settings.report == "-") return written;
  }
  if (settings.csv) {
    for (const std::string& note : summary.notes()) {
      std::fprintf(stderr, "%s\n", printable(note).c_str());
    }
  }
  return table::write_file("-", settings.json  ? to_json(summary)
                                : settings.csv ? summary.csv()
                                               : summary.text());
}

}  // namespace

Command command() {
  const auto settings = std::make_shared<Settings>();
  Command command{.name = "place",
                  .summary = "Choose where caches go in a network, how large, and what they save",
                  .footer =
                      "Example:\n  tiercache-plan place --topology links.csv --demands traffic.csv "
                      "--caches 4 --report plan.html",
                  .run = [settings] { return run(*settings); }};
  declare_inputs(command, *settings);
  declare_choice(command, *settings);
  declare_replay(command, *settings);
  declare_outputs(command, *settings);
  return command;
}

}  // namespace tiercache::place
