// tiercache-plan workload
#include <endian.h>
#include <fmt/core.h>

#include <system_error>

#include "common/text.h"
#include "common/units.h"
#include "placement/commands.h"
#include "placement/trace/record.h"
#include "placement/workload/generator.h"
#include "placement/workload/swarm.h"

namespace tiercache::plan {
namespace {

enum class Format { kCsv, kOracleGeneral };

struct Settings {
  workload::Spec downloads;
  workload::SwarmSpec swarm;
  bool is_swarm = false;
  bool own_sizes = false;
  std::string download_option;  // the last one given of each kind
  std::string swarm_option;
  Format format = Format::kCsv;
  std::string output = "-";

  bool has_parts() const {
    return downloads.range_share > 0 || downloads.abort_share > 0 || downloads.split_bytes > 0;
  }
};

Status take_size_classes(Settings& settings, std::string_view list) {
  if (!std::exchange(settings.own_sizes, true)) settings.downloads.sizes.clear();
  const auto classes = split(list, ',');
  if (classes.empty()) return invalid("no size was given");
  for (const std::string_view text : classes) {
    const size_t colon = std::min(text.find(':'), text.size());
    const auto median = parse_size(text.substr(0, colon));
    if (!median) return median.error();
    if (*median == 0) return invalid("an object needs at least one byte");
    const auto weight =
        colon == text.size() ? 1.0 : parse_number_between(text.substr(colon + 1), 1e-9, 1e9);
    if (!weight) return weight.error();
    settings.downloads.sizes.push_back({*median, *weight});
  }
  return {};
}

std::string csv_header(const Settings& settings) {
  if (settings.is_swarm) return "time,id,size,client,range,event,peer\n";
  return settings.has_parts() ? "time,id,size,client,range,sent\n" : "time,id,size,client\n";
}

std::string csv_row(const Settings& settings, const trace::Request& request) {
  std::string row = fmt::format("{:.3f},{},{},{}", request.time, request.key, request.object_size,
                                request.client);
  if (!settings.is_swarm && !settings.has_parts()) return row + '\n';
  row += ',';
  if (request.range.size() < request.object_size) {
    row += fmt::format("{}-{}", request.range.begin, request.range.end - 1);
  }
  if (!settings.is_swarm) return row + fmt::format(",{}\n", request.sent);
  return row + fmt::format(",{},{}\n", trace::kEventNames[static_cast<size_t>(request.event)],
                           request.peer == 0 ? "" : std::to_string(request.peer));
}

// The field for the next access says "never": `simulate` works it out for itself.
std::string oracle_record(const trace::Request& request) {
  struct [[gnu::packed]] Record {
    uint32_t time;
    uint64_t id;
    uint32_t size;
    int64_t next_access;
  };
  const Record record{htole32(static_cast<uint32_t>(std::min<double>(request.time, UINT32_MAX))),
                      htole64(request.key), htole32(static_cast<uint32_t>(request.object_size)),
                      -1};
  return {reinterpret_cast<const char*>(&record), sizeof record};
}

Status check(const Settings& settings) {
  if (settings.is_swarm && !settings.download_option.empty()) {
    return invalid(settings.download_option + " does not apply to --swarm");
  }
  if (!settings.is_swarm && !settings.swarm_option.empty()) {
    return invalid(settings.swarm_option + " needs --swarm");
  }
  if (settings.swarm.isp > settings.swarm.isps) return invalid("--isp is more than --isps");
  if (settings.swarm.blocks * settings.swarm.leechers > 1'000'000'000) {
    return invalid("--blocks times --leechers is over the limit of 1000000000");
  }
  if (settings.format == Format::kOracleGeneral && (settings.is_swarm || settings.has_parts())) {
    return invalid("oracleGeneral has no ranges, aborts or swarms; use --format csv");
  }
  return {};
}

Status run(Settings& settings) {
  if (Status status = check(settings); !status) return status;
  settings.swarm.seed = settings.downloads.seed;
  const auto source = settings.is_swarm ? generate(settings.swarm) : generate(settings.downloads);

  const bool to_file = settings.output != "-";
  const std::unique_ptr<FILE, int (*)(FILE*)> file(
      to_file ? std::fopen(settings.output.c_str(), "wbe") : stdout,
      to_file ? std::fclose : std::fflush);
  const auto write = [&](const std::string& bytes) {
    return file && std::fwrite(bytes.data(), 1, bytes.size(), file.get()) == bytes.size();
  };
  const bool csv = settings.format == Format::kCsv;
  bool written = write(csv ? csv_header(settings) : "");
  for (trace::Request request; written && source->next(request);) {
    if (!csv && request.object_size > UINT32_MAX) {
      return invalid("oracleGeneral has no sizes of 4 GiB or more; use --format csv");
    }
    written = write(csv ? csv_row(settings, request) : oracle_record(request));
  }
  if (written && std::fflush(file.get()) == 0) return {};
  const std::string why = std::generic_category().message(errno);
  return Error{Fault::kLocal, printable(settings.output) + ": " + why};
}

void add_download_options(Command& command, Settings& settings) {
  workload::Spec& spec = settings.downloads;
  command.integer("--objects", spec.objects, 1, 100'000'000,
                  "Objects to choose from (default: 100000)");
  command.integer("--requests", spec.downloads, 1, 10'000'000'000, "Downloads (default: 200000)");
  command.number("--skew", spec.skew, 0, 10, "Mandelbrot-Zipf exponent (default: 0.78)");
  command.number("--plateau", spec.plateau, 0, 1e9,
                 "Mandelbrot-Zipf offset; 0 is Zipf (default: 4)");
  command
      .option("--sizes", "SIZE[:WEIGHT]",
              "Size classes (default: 5MiB:55 60MiB:20 300MiB:12 700MiB:13)",
              [&settings](const std::string& text) { return take_size_classes(settings, text); })
      .repeats = true;
  command.number("--size-spread", spec.size_spread, 0, 5,
                 "Log-normal deviation within a class (default: 0.25)");
  command.number("--lifetime", spec.lifetime, 0, 100,
                 "Popularity rises and fades over this share of the trace (default: it stays)");
  command.integer("--stack-depth", spec.stack_depth, 0, 10'000,
                  "Temporal correlation by an LRU stack this deep (default: none)");
  command.number("--ranges", spec.range_share, 0, 1, "Share of downloads for a random range");
  command.number("--aborts", spec.abort_share, 0, 1,
                 "Share of downloads that stop at a random point");
  command.size("--split", spec.split_bytes, "Make each download in requests of this size");
  command.integer("--clients", spec.clients, 1, 1'000'000'000, "Clients (default: 1000)");
  command.number("--rate", spec.downloads_per_second, 1e-6, 1e9,
                 "Downloads a second (default: 0.1)");
}

void add_swarm_options(Command& command, workload::SwarmSpec& spec) {
  command.integer("--blocks", spec.blocks, 1, 1'000'000,
                  "Swarm: blocks of 256 KiB (default: 1000)");
  command.integer("--leechers", spec.leechers, 1, 10'000,
                  "Swarm: peers beside the seed (default: 139)");
  command.integer("--neighbours", spec.neighbours, 1, 200,
                  "Swarm: connections of a peer (default: 10)");
  command.integer("--unchokes", spec.unchokes, 1, 200,
                  "Swarm: uploads beside the optimistic one (default: 1)");
  command.integer("--isps", spec.isps, 2, 10'000, "Swarm: ISPs (default: 14)");
  command.integer("--isp", spec.isp, 1, 10'000,
                  "Swarm: the ISP whose gateway is traced (default: 1)");
  command.choice("--bandwidth", spec.bandwidth, {"mixed", "uniform", "slow"},
                 "Swarm: the peers' links (default: mixed)");
}

// Has the options from position `first` on note their name in `given`.
void note_use(Command& command, size_t first, std::string& given) {
  for (size_t i = first; i < command.options.size(); ++i) {
    Command::Option& option = command.options[i];
    option.take = [&given, name = option.name, take = option.take](const std::string& value) {
      given = name;
      return take(value);
    };
  }
}

}  // namespace

Command workload_command() {
  const auto settings = std::make_shared<Settings>();
  Command command{"workload", "Generate a seeded trace of downloads, or of a BitTorrent swarm",
                  "Example: tiercache-plan workload --lifetime 15% --aborts 66% -o trace.csv"};
  add_download_options(command, *settings);
  note_use(command, 0, settings->download_option);
  command.flag("--swarm", settings->is_swarm, "A BitTorrent swarm, as one ISP's gateway sees it");
  const size_t first_of_swarm = command.options.size();
  add_swarm_options(command, settings->swarm);
  note_use(command, first_of_swarm, settings->swarm_option);
  command.integer("--seed", settings->downloads.seed, 0, UINT64_MAX,
                  "The same seed gives the same trace (default: 1)");
  command.choice("--format", settings->format, {"csv", "oracleGeneral"}, "(default: csv)");
  command.text("-o,--output", "FILE", settings->output, "(default: standard output)");
  command.run = [settings] { return run(*settings); };
  return command;
}

}  // namespace tiercache::plan
