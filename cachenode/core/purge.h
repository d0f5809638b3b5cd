// Removes names from this node, or their pins.
#pragma once

#include <string>
#include <vector>

#include "common/result.h"

namespace tiercache {

struct Core;
struct Variant;

// A canonical name, or the start of some. It never holds a secret.
struct Pattern {
  std::string text;
  bool is_prefix = false;

  // A final "*" makes a prefix, as does a final "/", unless `exact`. A URL with a signed query, or
  // with the "?..." of a listing, stands for that URL with any query. Fails with kInvalid.
  static Result<Pattern> parse(std::string_view text, bool exact);
  std::string str() const { return is_prefix ? text + "*" : text; }
};

// What a purge has removed. Its calls block on the disk.
//
// An object goes even if other names share it, so that no digest leads to it. Transfers in progress
// finish with their version, but nothing that they bring is stored.
class Purged {
 public:
  static constexpr size_t kMostAliases = 256;

  explicit Purged(Core& core) : core_(core) {}

  void remove(const Pattern& pattern);
  // Those objects that were fetched by a content ID, rather than given one.
  void remove_fetched_by_id();

  uint64_t objects = 0;
  uint64_t bytes = 0;
  // Other names under which nodes may hold the same bytes: content IDs, and where a single name
  // redirected to. One more than kMostAliases means that there were too many.
  std::vector<std::string> aliases;

 private:
  void retire(const std::string& name, const std::vector<Variant>& variants, bool follow_redirects);

  Core& core_;
};

// Blocks. Returns how many names were pinned.
uint64_t unpin(Core& core, const Pattern& pattern);

}  // namespace tiercache
