#include "resolver/rendezvous.h"

#include <algorithm>
#include <bit>
#include <tuple>

#include "common/hash.h"

namespace tiercache::resolver {
namespace {

constexpr int kFractionBits = 28;

// -log2(hash / 2^64) in fixed point, which is exponentially distributed. The logarithm comes bit by
// bit from squaring, since floating-point libraries differ in their last digits.
uint64_t exponential(uint64_t hash) {
  hash |= 1;
  const int zeros = std::countl_zero(hash);
  uint64_t mantissa = hash << zeros >> 32;  // in [1, 2), with 31 bits after the point
  uint64_t fraction = 0;
  for (int bit = 0; bit < kFractionBits; ++bit) {
    mantissa = mantissa * mantissa >> 31;
    const uint64_t carry = mantissa >> 32;
    fraction = fraction << 1 | carry;
    mantissa >>= carry;
  }
  return (static_cast<uint64_t>(zeros + 1) << kFractionBits) - fraction;
}

// The least of exponential variables, each divided by a weight, falls to each in proportion.
uint64_t distance(uint64_t key_hash, const Parent& parent) {
  const uint64_t weight = std::max<uint64_t>(uint64_t{parent.weight} * 256, 1);
  return (exponential(xxh3(parent.name, key_hash)) << kFractionBits) / weight;
}

}  // namespace

void rank(std::string_view key, std::vector<Parent>& parents) {
  if (parents.size() < 2) return;
  const uint64_t key_hash = xxh3(key);
  std::vector<std::pair<uint64_t, Parent>> ranked;
  ranked.reserve(parents.size());
  for (Parent& parent : parents) ranked.emplace_back(distance(key_hash, parent), std::move(parent));
  std::sort(ranked.begin(), ranked.end(), [](const auto& a, const auto& b) {
    return std::tie(a.second.priority, a.first, a.second.name) <
           std::tie(b.second.priority, b.first, b.second.name);
  });
  for (size_t i = 0; i < ranked.size(); ++i) parents[i] = std::move(ranked[i].second);
}

}  // namespace tiercache::resolver
