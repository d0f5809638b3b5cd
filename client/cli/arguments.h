// The command line of `tiercache`.
#pragma once

#include <string>
#include <vector>

#include "client/client.h"

namespace tiercache::cli {

// Those after kList operate a cache.
enum class Command { kNone, kGet, kStat, kList, kPurge, kPrefetch, kPin, kUnpin, kStatus, kTrace };

struct Arguments {
  Command command = Command::kNone;  // none if help or the version was asked for, and printed
  client::Options options;
  client::Request request;
  std::string output = ".";  // "-" for standard output
  std::string prefix;
  bool only_pinned = false;
  std::vector<std::string> sources;  // names, lists and torrents
  std::string token_file;
  bool exact = false;
  Millis wait{0};     // for a purge's reports; 0 leaves it to the node
  uint64_t rate = 0;  // bytes a second; 0 is no limit
  size_t jobs = 4;
  bool json = false;
  bool quiet = false;
};

// Fails with kInvalid.
Result<Arguments> parse_arguments(int argc, const char* const* argv);

}  // namespace tiercache::cli
