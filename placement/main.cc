// tiercache-plan: the simulator, workloads and placement.
#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdio>

#include "placement/commands.h"
#include "placement/place/command.h"

namespace tiercache::plan {
namespace {

std::vector<Command> commands() {
  return {
      simulate_command(),
      workload_command(),
      analyze_command(),
      place::command(),
  };
}

void declare(CLI::App& app, const Command::Option& option) {
  const auto take = [&option](const std::string& value) {
    if (const Status taken = option.take(value); !taken) {
      throw CLI::ValidationError(option.name, taken.error().message);
    }
  };
  if (option.value_name.empty()) {
    app.add_flag_callback(
        option.name, [take] { take(""); }, option.help);
    return;
  }
  const auto take_all = [take](const CLI::results_t& values) {
    for (const std::string& value : values) take(value);
    return true;
  };
  CLI::Option* added = app.add_option(option.name, CLI::callback_t(take_all), option.help);
  added->type_name(option.value_name)->required(option.required);
  if (option.repeats) added->expected(1, -1)->allow_extra_args()->take_all();
}

int fail(const std::string& message, int code) {
  std::fprintf(stderr, "tiercache-plan: %s\n", message.c_str());
  return code;
}

int run(int argc, char** argv) {
  CLI::App app("Plans a network of caches: how large, which policy, and where.", "tiercache-plan");
  app.set_version_flag("--version", "tiercache-plan " TIERCACHE_VERSION);
  app.require_subcommand(0, 1);
  const std::vector<Command> all = commands();
  for (const Command& command : all) {
    CLI::App* subcommand = app.add_subcommand(command.name, command.summary);
    subcommand->footer(command.footer);
    for (const Command::Option& option : command.options) declare(*subcommand, option);
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return error.get_exit_code() == 0 ? app.exit(error) : fail(error.what(), 2);
  }
  for (const Command& command : all) {
    if (!app.got_subcommand(command.name)) continue;
    if (const Status status = command.run(); !status) return fail(status.error().message, 1);
    if (std::fflush(stdout) != 0 || std::ferror(stdout)) return fail("cannot write the output", 1);
    return 0;
  }
  std::fputs(app.help().c_str(), stderr);
  return 2;
}

}  // namespace
}  // namespace tiercache::plan

int main(int argc, char** argv) {
  try {
    return tiercache::plan::run(argc, argv);
  } catch (const std::bad_alloc&) {
    return tiercache::plan::fail("out of memory", 1);
  }
}
