// Seeded synthetic downloads.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "placement/trace/request.h"

namespace tiercache::workload {

struct SizeClass {
  uint64_t median = 0;  // bytes
  double weight = 1;    // its share of the objects, relative to the other classes
};

struct Spec {
  uint64_t objects = 100'000;
  uint64_t downloads = 200'000;
  // Mandelbrot-Zipf: the object of rank r is asked for in proportion to (r + plateau)^-skew.
  double skew = 0.78;
  double plateau = 4;

  // Audio, clips, episodes and films.
  std::vector<SizeClass> sizes = {
      {5 << 20, 0.55}, {60 << 20, 0.20}, {300 << 20, 0.12}, {700 << 20, 0.13}};
  double size_spread = 0.25;  // the deviation of a size's logarithm within its class

  // The time over which an object's popularity rises and fades, as a share of the span in which
  // objects appear; 0 for popularity that never changes.
  double lifetime = 0;
  // The LRU stack model: the i-th most recent of this many objects is asked for again as readily as
  // the i-th most popular. It moves requests in time and leaves each object's total alone.
  uint64_t stack_depth = 0;

  double range_share = 0;    // of downloads, which ask for a random part of their object
  double abort_share = 0;    // of downloads, which stop at a random point
  uint64_t split_bytes = 0;  // if not 0, a download is made of requests of this size

  uint64_t clients = 1000;  // numbered from 1, and equally active
  double downloads_per_second = 0.1;
  uint64_t seed = 1;
};

// Yields requests in the order of time, in memory that follows `spec.objects`. Keys are ranks of
// popularity, from 1. There must be an object, a client and a size class of some weight.
std::unique_ptr<trace::Source> generate(const Spec& spec);

}  // namespace tiercache::workload
