#include "cachenode/policy/policy.h"

#include "cachenode/policy/catalog.h"
#include "common/text.h"

namespace tiercache::policy {
namespace {

struct Listing {
  std::string_view name;
  std::unique_ptr<Policy> (*make)(const Options&);
  bool takes_granularity = true;
};

constexpr Listing kCatalog[] = {
    {"adaptive", make_adaptive, false},
    {"lru", make_lru},
    {"fifo", make_fifo},
    {"mru", make_mru},
    {"random", make_random},
    {"lfu", make_lfu},
    {"mins", make_mins},
    {"maxs", make_maxs},
    {"gds", make_gds},
    {"gdsp", make_gdsp},
    {"minrs", make_minrs},
    {"lsb", make_lsb},
    {"lrsb", make_lrsb, false},
    {"scaled", make_scaled, false},
    {"s3fifo", make_s3fifo},
    {"partial", make_partial, false},
    {"crb", make_crb, false},
    {"mrb", make_mrb, false},
};

}  // namespace

std::string_view default_name() { return kCatalog[0].name; }

std::vector<std::string> names() {
  std::vector<std::string> all;
  for (const Listing& listing : kCatalog) all.emplace_back(listing.name);
  return all;
}

Result<std::unique_ptr<Policy>> make(std::string_view name, const Options& options) {
  std::string wanted = to_lower(name);
  if (wanted == "default") wanted = default_name();
  if (wanted == "s3-fifo") wanted = "s3fifo";
  std::string known;
  for (const Listing& listing : kCatalog) {
    const bool named_range =
        listing.takes_granularity && wanted == std::string(listing.name) + "-range";
    if (wanted == listing.name || named_range) {
      const bool ranges =
          named_range || (listing.takes_granularity && options.granularity == Granularity::kRange);
      return ranges ? by_range(options, listing.make(options)) : listing.make(options);
    }
    known += (known.empty() ? "" : ", ") + std::string(listing.name);
  }
  return invalid(quoted(name) + " is not a policy; choose from " + known);
}

}  // namespace tiercache::policy
