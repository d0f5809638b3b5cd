// tiercache-plan simulate
#include <sys/stat.h>

#include <algorithm>
#include <cmath>

#include "common/cpus.h"
#include "common/text.h"
#include "common/units.h"
#include "placement/commands.h"
#include "placement/simulate/progress.h"
#include "placement/simulate/report.h"
#include "placement/table/output.h"

namespace tiercache::plan {
namespace {

using simulate::Plan;
using simulate::Survey;

constexpr uint64_t kMostCaches = 10'000;

// A number of bytes or requests, or a share of those that a survey finds.
struct Amount {
  uint64_t count = 0;
  std::optional<double> share;

  uint64_t of(uint64_t whole) const {
    return share ? static_cast<uint64_t>(std::min(*share * static_cast<double>(whole), 0x1p62))
                 : count;
  }
};

struct Parent {
  Amount capacity;
  uint64_t caches = 1;
};

struct Settings {
  std::vector<std::string> traces;
  std::vector<Amount> capacities;
  std::vector<std::string> policies;
  policy::Options options;
  simulate::Behaviour behaviour;
  Amount warm_up_requests;
  double warm_up_seconds = 0;
  uint64_t caches = 1;
  std::vector<Parent> parents;
  uint64_t threads = 0;
  bool json = false;
  bool csv = false;
  bool progress = false;
  std::string svg;
};

Result<Amount> parse_capacity(std::string_view text) {
  if (text.ends_with('%')) {
    const auto share = parse_number_between(text, 0, 100);
    if (!share || *share == 0) return invalid(quoted(text) + " is not a percentage above 0");
    return Amount{0, *share};
  }
  const auto bytes = parse_size(text);
  if (!bytes) return bytes.error();
  if (*bytes == 0) return invalid("a cache needs at least one byte");
  return Amount{*bytes};
}

Status take_parent(Settings& settings, std::string_view text) {
  const size_t colon = std::min(text.find(':'), text.size());
  const auto capacity = parse_capacity(text.substr(0, colon));
  if (!capacity) return capacity.error();
  const auto caches = colon == text.size() ? 1 : parse_unsigned(text.substr(colon + 1));
  if (!caches || *caches == 0 || *caches > kMostCaches) {
    return invalid(quoted(text) + " does not end in a number of caches from 1 to " +
                   std::to_string(kMostCaches));
  }
  settings.parents.push_back({*capacity, *caches});
  return {};
}

Status take_warm_up(Settings& settings, std::string_view text) {
  if (const auto requests = parse_unsigned(text)) {
    settings.warm_up_requests.count = *requests;
  } else if (const auto share = parse_number_between(text, 0, 1); share && text.ends_with('%')) {
    settings.warm_up_requests.share = *share;
  } else if (const auto time = parse_duration(text); time && text.back() > '9') {
    settings.warm_up_seconds = std::chrono::duration<double>(*time).count();
  } else {
    return invalid(quoted(text) +
                   " is not a number of requests, a percentage or a duration such as 2h");
  }
  return {};
}

Status take_policies(Settings& settings, std::string_view text) {
  for (const std::string_view given : split(text, ',')) {
    const std::string name = to_lower(given);
    if (name == "all") {
      for (const std::string& each : policy::names()) settings.policies.push_back(each);
      continue;
    }
    // Trying it now spares the user a pass over the trace before the error.
    if (const auto run = simulate::Run::make({name, {}, {}, {{1}}}, {}); !run) return run.error();
    settings.policies.emplace_back(name == "default" ? policy::default_name() : name);
  }
  return {};
}

// Reads the trace a first time if anything depends on the whole of it.
Result<Survey> survey_if_needed(const Settings& settings) {
  bool needed = settings.warm_up_requests.share.has_value();
  simulate::SurveyUses uses;
  for (const std::string& name : settings.policies)
    needed |= needs_survey({name, settings.options}, uses);
  for (const Amount& capacity : settings.capacities) needed |= capacity.share.has_value();
  for (const Parent& parent : settings.parents) needed |= parent.capacity.share.has_value();
  if (!needed) return Survey{};

  for (const std::string& path : settings.traces) {
    struct stat info {};
    if (path == "-" || (stat(path.c_str(), &info) == 0 && S_ISFIFO(info.st_mode))) {
      return invalid(
          "percentages and offline policies read the trace twice, so it must be a file, not a "
          "pipe");
    }
  }
  auto reader = trace::open(settings.traces);
  if (!reader) return reader.error();
  simulate::Progress source(**reader, "surveying", settings.progress);
  Survey found = simulate::survey(source, uses);
  if (const Status status = (*reader)->status(); !status) return status.error();
  return found;
}

Result<std::vector<std::unique_ptr<simulate::Run>>> make_runs(const Settings& settings,
                                                              const Survey& survey) {
  const auto bytes = [&](const Amount& capacity) {
    return std::max<uint64_t>(1, capacity.of(survey.infinite.missed_bytes));
  };
  std::vector<std::unique_ptr<simulate::Run>> runs;
  for (const std::string& name : settings.policies) {
    for (const Amount& capacity : settings.capacities) {
      Plan plan{name, settings.options, settings.behaviour, {{bytes(capacity), settings.caches}}};
      for (const Parent& parent : settings.parents) {
        if (parent.caches > plan.tiers.back().caches) {
          return invalid("--parent: a tier has more caches than the one below it; see --caches");
        }
        plan.tiers.push_back({bytes(parent.capacity), parent.caches});
      }
      auto run = simulate::Run::make(std::move(plan), survey);
      if (!run) return run.error();
      runs.push_back(*std::move(run));
    }
  }
  return runs;
}

Status run(Settings& settings) {
  if (settings.json && settings.csv) return invalid("choose one of --json and --csv");
  if (settings.policies.empty()) settings.policies.emplace_back(policy::default_name());
  const auto survey = survey_if_needed(settings);
  if (!survey) return survey.error();
  const auto runs = make_runs(settings, *survey);
  if (!runs) return runs.error();
  const auto reader = trace::open(settings.traces, trace::Events::kAll);
  if (!reader) return reader.error();

  Status swept;
  {
    simulate::Progress source(**reader, "simulating", settings.progress);
    swept =
        sweep(source, *runs,
              {settings.warm_up_requests.of(survey->infinite.requests), settings.warm_up_seconds},
              settings.threads != 0 ? settings.threads : usable_cpus());
  }
  if (Status status = (*reader)->status(); !status) return status;
  std::fputs((*reader)->explain().c_str(), stderr);
  if (!swept) return swept;

  if (settings.svg != "-") {
    const std::string text = settings.json  ? to_json(*runs, (*reader)->skipped_lines())
                             : settings.csv ? to_csv(*runs)
                                            : to_text(*runs);
    if (Status status = table::write_file("-", text); !status) return status;
  }
  if (settings.svg.empty()) return {};
  const std::string& first = settings.traces.front();
  return table::write_file(
      settings.svg,
      to_svg(*runs, first == "-" ? "standard input" : first.substr(first.rfind('/') + 1)));
}

void add_sweep_options(Command& command, Settings& settings) {
  Command::Option& capacity = command.option(
      "--capacity", "SIZE", "Cache sizes, such as 500GiB, or 5% of the trace's distinct bytes",
      [&settings](const std::string& text) -> Status {
        const auto amount = parse_capacity(text);
        if (!amount) return amount.error();
        settings.capacities.push_back(*amount);
        return {};
      });
  capacity.required = capacity.repeats = true;

  std::string names;
  for (const std::string& name : simulate::policy_names()) names += " " + name;
  command
      .option("--policy", "NAME",
              "Any of" + names + "; all is every one that the daemon has (default: " +
                  std::string(policy::default_name()) + ")",
              [&settings](const std::string& text) { return take_policies(settings, text); })
      .repeats = true;
  command.option("--warm-up", "AMOUNT", "Leave uncounted the first 10000 requests, 25% or 2h",
                 [&settings](const std::string& text) { return take_warm_up(settings, text); });
  command.integer("--caches", settings.caches, 1, kMostCaches,
                  "Spread the clients over this many caches of each --capacity (default: 1)");
  command
      .option("--parent", "SIZE[:N]", "Tiers above those, from the lowest: N caches of SIZE each",
              [&settings](const std::string& text) { return take_parent(settings, text); })
      .repeats = true;
}

}  // namespace

Command simulate_command() {
  const auto settings = std::make_shared<Settings>();
  Command command{"simulate", "Replay a trace or an access log through the daemon's policies",
                  "Example: tiercache-plan simulate access.log.gz --capacity 100GiB 1TiB --policy "
                  "adaptive lru"};
  command
      .texts("TRACE", "FILE", settings->traces,
             "CSV, TSV, oracleGeneral or access logs, oldest first; - is standard input")
      .required = true;
  add_sweep_options(command, *settings);
  command.choice("--granularity", settings->options.granularity, {"file", "range"},
                 "What the classic policies evict (default: file)");
  command.choice("--hits", settings->behaviour.hits, {"partial", "full"},
                 "Serve any held part of a range, or only all of it (default: partial)");
  command.choice("--aborts", settings->behaviour.aborts, {"honour", "ignore"},
                 "Stop a fetch with its client, or finish it (default: honour)");
  command.size("--history", settings->options.history_bytes,
               "Memory for objects that are not held (default: 32MiB)");
  command.option("--segment", "SIZE", "The step of the partial policy (default: 1MiB)",
                 [settings = settings.get()](const std::string& text) -> Status {
                   const auto bytes = parse_size(text);
                   if (!bytes || *bytes == 0)
                     return invalid(quoted(text) + " is not a size such as 1MiB");
                   settings->options.segment_bytes = *bytes;
                   return {};
                 });
  command.integer("--seed", settings->options.seed, 0, UINT64_MAX,
                  "For the random policy (default: 1)");
  command.integer("--threads", settings->threads, 1, 1024,
                  "Simulations at once (default: the cores)");
  command.flag("--json", settings->json, "Print JSON");
  command.flag("--csv", settings->csv, "Print CSV");
  command.text("--svg", "FILE", settings->svg, "Draw the byte hit rates as well");
  command.flag("--progress", settings->progress, "Show progress even without a terminal");
  command.run = [settings] { return run(*settings); };
  return command;
}

}  // namespace tiercache::plan
