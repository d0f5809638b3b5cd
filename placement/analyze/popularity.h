// Fits the Mandelbrot-Zipf law to request counts.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace tiercache::analyze {

// The object of rank r gets requests in proportion to (r + plateau)^-skew.
struct Popularity {
  double skew = 0;
  double plateau = 0;
  double r_squared = 0;  // in logarithms
};

// Absent if fewer than 10 objects were requested twice, or all of them equally often.
std::optional<Popularity> fit_popularity(std::vector<uint64_t> counts);

}  // namespace tiercache::analyze
