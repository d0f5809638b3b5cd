#include "placement/simulate/report.h"

#include <fmt/core.h>

#include "common/units.h"
#include "placement/table/output.h"

namespace tiercache::simulate {
namespace {

using Fields = std::vector<std::pair<std::string, std::string>>;

double hit_rate(const Counts& counts) {
  return table::share(counts.requests - counts.misses, counts.requests);
}

Fields numbers(uint64_t capacity, const Counts& counts) {
  return {{"capacity_bytes", std::to_string(capacity)},
          {"requests", std::to_string(counts.requests)},
          {"misses", std::to_string(counts.misses)},
          {"bytes", std::to_string(counts.bytes)},
          {"missed_bytes", std::to_string(counts.missed_bytes)},
          {"fetched_bytes", std::to_string(counts.fetched_bytes)},
          {"written_bytes", std::to_string(counts.written_bytes)},
          {"hit_rate", fmt::format("{:.6f}", hit_rate(counts))},
          {"byte_hit_rate", fmt::format("{:.6f}", byte_hit_rate(counts))}};
}

std::string members(const Fields& fields) {
  std::string text;
  for (const auto& [name, value] : fields) text += fmt::format(", \"{}\": {}", name, value);
  return text;
}

// How many tiers get figures of their own: none if there is just one.
size_t listed_tiers(Runs runs) {
  const size_t tiers = runs.front()->plan().tiers.size();
  return tiers > 1 ? tiers : 0;
}

}  // namespace

std::string to_text(Runs runs) {
  table::Table rows{{"policy", "capacity", "requests", "hit rate", "byte hit rate", "sent",
                     "fetched", "written"}};
  for (size_t tier = 0; tier < listed_tiers(runs); ++tier) {
    rows[0].push_back(fmt::format("byte hits in tier {}", tier + 1));
  }
  for (const auto& run : runs) {
    const Counts total = run->total();
    rows.push_back({run->plan().policy, format_size(run->plan().tiers[0].capacity),
                    table::grouped(total.requests), table::percent(hit_rate(total), 2),
                    table::percent(byte_hit_rate(total), 2), format_size(total.bytes),
                    format_size(total.fetched_bytes), format_size(total.written_bytes)});
    for (size_t tier = 0; tier < listed_tiers(runs); ++tier) {
      rows.back().push_back(table::percent(byte_hit_rate(run->of_tier(tier)), 2));
    }
  }
  return table::to_text(rows);
}

std::string to_csv(Runs runs) {
  table::Table rows{{"policy"}};
  for (const auto& run : runs) {
    Fields fields = numbers(run->plan().tiers[0].capacity, run->total());
    for (size_t tier = 0; tier < listed_tiers(runs); ++tier) {
      for (const auto& [name, value] :
           numbers(run->plan().tiers[tier].capacity, run->of_tier(tier))) {
        fields.emplace_back(fmt::format("tier{}_{}", tier + 1, name), value);
      }
    }
    rows.push_back({run->plan().policy});
    for (const auto& [name, value] : fields) {
      if (run == runs.front()) rows.front().push_back(name);
      rows.back().push_back(value);
    }
  }
  return table::to_csv(rows);
}

// Nothing here needs escaping: a run exists only for a policy's proper name.
std::string to_json(Runs runs, uint64_t skipped_lines) {
  std::string text = "[";
  for (const auto& run : runs) {
    const Plan& plan = run->plan();
    text += fmt::format("{}\n  {{\"policy\": \"{}\"{}, \"skipped_lines\": {}",
                        run == runs.front() ? "" : ",", plan.policy,
                        members(numbers(plan.tiers[0].capacity, run->total())), skipped_lines);
    for (size_t tier = 0; tier < listed_tiers(runs); ++tier) {
      text += fmt::format("{}\n    {{\"caches\": {}{}}}", tier == 0 ? ", \"tiers\": [" : ",",
                          plan.tiers[tier].caches,
                          members(numbers(plan.tiers[tier].capacity, run->of_tier(tier))));
    }
    text += listed_tiers(runs) > 0 ? "]}" : "}";
  }
  return text + "\n]\n";
}

}  // namespace tiercache::simulate
