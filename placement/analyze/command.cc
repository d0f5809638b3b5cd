// tiercache-plan analyze
#include <fmt/core.h>

#include "common/units.h"
#include "placement/analyze/popularity.h"
#include "placement/commands.h"
#include "placement/simulate/progress.h"
#include "placement/simulate/survey.h"
#include "placement/table/output.h"

namespace tiercache::plan {
namespace {

struct Settings {
  std::vector<std::string> traces;
  bool json = false;
  bool csv = false;
  bool progress = false;
};

struct Figure {
  std::string key;
  std::string label;
  std::string exact;  // empty if unknown
  std::string readable;
};

Figure count(const char* key, const char* label, uint64_t value) {
  return {key, label, std::to_string(value), table::grouped(value)};
}
Figure size(const char* key, const char* label, uint64_t bytes) {
  return {key, label, std::to_string(bytes), format_size(bytes)};
}
Figure share(const char* key, const char* label, uint64_t part, uint64_t whole) {
  const double value = table::share(part, whole);
  return {key, label, fmt::format("{:.6f}", value), table::percent(value)};
}
Figure decimal(const char* key, const char* label, bool known, double value, int decimals) {
  if (!known) return {key, label, "", "too few repeats to tell"};
  const std::string text = fmt::format("{:.{}f}", value, decimals);
  return {key, label, text, text};
}

std::vector<Figure> figures(const simulate::Survey& survey, uint64_t skipped_lines) {
  uint64_t one_timers = 0;
  uint64_t one_timer_bytes = 0;
  std::vector<uint64_t> counts;
  for (const simulate::Survey::Object& object : survey.objects) {
    counts.push_back(object.requests);
    if (object.repeated_bytes > 0) continue;
    ++one_timers;
    one_timer_bytes += object.distinct_bytes;
  }
  const auto fitted = analyze::fit_popularity(std::move(counts));
  const analyze::Popularity fit = fitted.value_or(analyze::Popularity{});
  const simulate::Counts& all = survey.infinite;
  return {
      count("requests", "requests", all.requests),
      count("range_requests", "  for a range", survey.range_requests),
      count("aborted_requests", "  aborted", survey.aborts),
      count("skipped_lines", "lines skipped", skipped_lines),
      decimal("seconds", "seconds spanned", true, survey.last_time - survey.first_time, 0),
      size("bytes", "bytes sent", all.bytes),
      share("cacheable_byte_share", "cacheable share of bytes", all.bytes - all.missed_bytes,
            all.bytes),
      share("cacheable_request_share", "cacheable share of requests", all.requests - all.misses,
            all.requests),
      count("objects", "objects", survey.objects.size()),
      count("one_timers", "  one-timers", one_timers),
      share("one_timer_share", "  their share", one_timers, survey.objects.size()),
      size("working_set_bytes", "working set", all.missed_bytes),
      size("one_timer_bytes", "  in one-timers", one_timer_bytes),
      decimal("skew", "Mandelbrot-Zipf skew", fitted.has_value(), fit.skew, 3),
      decimal("plateau", "  plateau", fitted.has_value(), fit.plateau, 1),
      decimal("fit_r_squared", "  R squared", fitted.has_value(), fit.r_squared, 4),
  };
}

std::string format(const std::vector<Figure>& all, const Settings& settings) {
  std::string text;
  table::Table rows(2);
  for (const Figure& figure : all) {
    rows[0].push_back(figure.key);
    rows[1].push_back(figure.exact);
    text += settings.json ? fmt::format("{}\n  \"{}\": {}", text.empty() ? "{" : ",", figure.key,
                                        figure.exact.empty() ? "null" : figure.exact)
                          : fmt::format("{:<29}{:>13}\n", figure.label, figure.readable);
  }
  return settings.csv ? table::to_csv(rows) : settings.json ? text + "\n}\n" : text;
}

Status run(const Settings& settings) {
  if (settings.json && settings.csv) return invalid("choose one of --json and --csv");
  const auto reader = trace::open(settings.traces);
  if (!reader) return reader.error();
  const simulate::Survey survey = [&] {
    simulate::Progress source(**reader, "reading", settings.progress);
    return simulate::survey(source);
  }();
  if (Status status = (*reader)->status(); !status) return status;
  if (survey.overflowed) return invalid("the requests add up to more than 16 EiB");
  std::fputs((*reader)->explain().c_str(), stderr);
  return table::write_file("-", format(figures(survey, (*reader)->skipped_lines()), settings));
}

}  // namespace

Command analyze_command() {
  const auto settings = std::make_shared<Settings>();
  Command command{"analyze", "Report how cacheable a trace or an access log is",
                  "Example: tiercache-plan analyze access.log.1.gz access.log"};
  command.texts("TRACE", "FILE", settings->traces, "Any that simulate reads").required = true;
  command.flag("--json", settings->json, "Print JSON");
  command.flag("--csv", settings->csv, "Print CSV");
  command.flag("--progress", settings->progress, "Show progress even without a terminal");
  command.run = [settings] { return run(*settings); };
  return command;
}

}  // namespace tiercache::plan
