// The results of a sweep, in each form that `simulate` offers.
#pragma once

#include <memory>
#include <span>
#include <string>

#include "placement/simulate/run.h"

namespace tiercache::simulate {

using Runs = std::span<const std::unique_ptr<Run>>;

// There must be at least one run, and all must have the same number of tiers.
std::string to_text(Runs runs);
std::string to_csv(Runs runs);
std::string to_json(Runs runs, uint64_t skipped_lines);
// Byte hit rate over capacity, one curve for each policy.
std::string to_svg(Runs runs, const std::string& title);

inline double byte_hit_rate(const Counts& counts) {
  if (counts.bytes == 0) return 0;
  return static_cast<double>(counts.bytes - counts.missed_bytes) /
         static_cast<double>(counts.bytes);
}

}  // namespace tiercache::simulate
