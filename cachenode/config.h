// Reads the settings from the command line and a TOML file.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/result.h"

namespace tiercache {

struct KeyHelp {
  std::string name;
  std::string value_name;
  std::string help;
  bool is_list = false;
};

// The values given for a key, and where, as an error should name the place.
struct Given {
  std::vector<std::string> values;
  std::string place;
};
using GivenKeys = std::map<std::string, Given>;

struct CommandLine {
  GivenKeys keys;
  std::string config_file;
  bool check_only = false;
  std::optional<int> exit_code;  // set after help, the version or an error has been printed
};

CommandLine parse_command_line(int argc, char** argv, const std::vector<KeyHelp>& keys);

// Errors name the file, the line and the key, and suggest the nearest key for a typo.
Result<GivenKeys> read_config_file(const std::string& path, const std::vector<KeyHelp>& keys);

}  // namespace tiercache
