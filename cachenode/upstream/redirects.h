// What the node makes of the addresses that origins redirect to.
#pragma once

#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "cachenode/core/headers.h"
#include "common/name.h"

namespace tiercache {

// The URL without the parameters of its signature, which change with every redirect and are no
// part of the file's identity. All others stay, since they may name the file.
std::string without_signature(const Url& url);

// Where the latest versions were found, so that their gaps are asked for there until the address
// expires. Such addresses are secrets, and stay in memory. Thread-safe.
class Redirects {
 public:
  struct Chain {
    Url target;
    std::vector<Headers> replies;  // that led there
  };

  void remember(const std::string& version, Chain chain);
  std::optional<Chain> recall(const std::string& version) const;

 private:
  mutable std::mutex mutex_;
  std::map<std::string, Chain> chains_;
  std::deque<std::string> versions_;  // oldest first
};

}  // namespace tiercache
