// The command line of `tiercache`.
#pragma once

#include <string>

#include "client/client.h"

namespace tiercache::cli {

enum class Command { kNone, kGet, kStat, kList };

struct Arguments {
  Command command = Command::kNone;  // none if help or the version was asked for, and printed
  client::Options options;
  client::Request request;
  std::string output = ".";  // "-" for standard output
  std::string prefix;
  bool json = false;
  bool quiet = false;
};

// Fails with kInvalid.
Result<Arguments> parse_arguments(int argc, const char* const* argv);

}  // namespace tiercache::cli
