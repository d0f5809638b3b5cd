// Describes a subcommand of tiercache-plan, so that only main.cc needs the command-line library.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "common/result.h"

namespace tiercache::plan {

// Options write through the references given here, so those must live as long as `run` does: put
// them in a shared_ptr that `run` captures. A name without dashes is positional.
struct Command {
  using Take = std::function<Status(const std::string& value)>;
  struct Option {
    std::string name;
    std::string value_name;  // empty for a flag
    std::string help;
    Take take;  // called for each value; main() puts the option's name before an error
    bool required = false;
    bool repeats = false;  // takes any number of values
  };

  Option& option(std::string name, std::string value_name, std::string help, Take take);
  Option& flag(std::string name, bool& value, std::string help);
  Option& text(std::string name, std::string value_name, std::string& value, std::string help);
  Option& texts(std::string name, std::string value_name, std::vector<std::string>& values,
                std::string help);
  Option& size(std::string name, uint64_t& value, std::string help);
  Option& integer(std::string name, uint64_t& value, uint64_t least, uint64_t most,
                  std::string help);
  // "25%" reads as 0.25.
  Option& number(std::string name, double& value, double least, double most, std::string help);
  // Sets `value` to the enumerator at the position of the given word in `words`.
  template <typename Enum>
  Option& choice(std::string name, Enum& value, std::vector<std::string> words, std::string help) {
    return one_of(std::move(name), std::move(words), std::move(help),
                  [&value](size_t position) { value = static_cast<Enum>(position); });
  }
  Option& one_of(std::string name, std::vector<std::string> words, std::string help,
                 std::function<void(size_t)> take);

  std::string name;
  std::string summary;
  std::string footer;  // ends --help: an example
  std::deque<Option> options;
  std::function<Status()> run;
};

// A finite number between `least` and `most`; "25%" reads as 0.25.
Result<double> parse_number_between(std::string_view text, double least, double most);

}  // namespace tiercache::plan
