// The places where bytes can be found.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace tiercache {

// The values are those of tiercache.v1.Tier.
enum class Tier : uint8_t { kStub = 1, kRegional = 2, kCore = 3, kOrigin = 4 };

inline constexpr std::array kTiers{Tier::kStub, Tier::kRegional, Tier::kCore, Tier::kOrigin};

// The tier's place in kTiers.
constexpr size_t tier_index(Tier tier) { return static_cast<size_t>(tier) - 1; }

constexpr std::string_view tier_name(Tier tier) {
  return std::array{"stub", "regional", "core", "origin"}[tier_index(tier)];
}

// A value that this release does not know counts as the origin.
constexpr Tier tier_from_wire(int value) {
  return value >= 1 && value <= 3 ? static_cast<Tier>(value) : Tier::kOrigin;
}

}  // namespace tiercache
