#include "cachenode/policy/policy.h"

#include "cachenode/policy/catalog.h"
#include "common/text.h"

namespace tiercache::policy {
namespace {

struct Listing {
  std::string_view name;
  std::unique_ptr<Policy> (*make)(const Options&);
};

constexpr Listing kCatalog[] = {
    {"lru", make_lru},       {"fifo", make_fifo},     {"mru", make_mru},   {"random", make_random},
    {"lfu", make_lfu},       {"mins", make_mins},     {"maxs", make_maxs}, {"gds", make_gds},
    {"gdsp", make_gdsp},     {"minrs", make_minrs},   {"lsb", make_lsb},   {"lrsb", make_lrsb},
    {"scaled", make_scaled}, {"s3fifo", make_s3fifo},
};

}  // namespace

std::string_view default_name() { return kCatalog[0].name; }

std::vector<std::string> names() {
  std::vector<std::string> all;
  for (const Listing& listing : kCatalog) all.emplace_back(listing.name);
  return all;
}

Result<std::unique_ptr<Policy>> make(std::string_view name, const Options& options) {
  std::string known;
  for (const Listing& listing : kCatalog) {
    if (iequals(listing.name, name)) return listing.make(options);
    known += (known.empty() ? "" : ", ") + std::string(listing.name);
  }
  return invalid(quoted(name) + " is not a policy; choose from " + known);
}

}  // namespace tiercache::policy
