#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "cachenode/config.h"
#include "common/text.h"

namespace tiercache {

CommandLine parse_command_line(int argc, char** argv, const std::vector<KeyHelp>& keys) {
  CommandLine line;
  CLI::App app("A node of a tiercache network. Every option is also a key of the --config file.",
               "tiercached");
  app.set_version_flag("--version", "tiercached " TIERCACHE_VERSION);
  app.add_option("--config", line.config_file, "A TOML file; options given here override it")
      ->option_text("FILE");
  app.add_flag("--check-config", line.check_only, "Checks the settings and exits");
  app.allow_extras();
  app.get_formatter()->column_width(38);
  std::vector<std::string> flags{"--config", "--check-config", "--version", "--help"};
  for (const KeyHelp& key : keys) {
    CLI::Option* option =
        app.add_option(flags.emplace_back("--" + key.name), CLI::callback_t(), key.help);
    option->option_text(key.value_name)->take_all();
    if (key.is_list) option->expected(1, -1)->allow_extra_args();
  }
  try {
    app.parse(argc, argv);
    if (const auto extras = app.remaining(); !extras.empty()) {
      const std::string flag = extras.front().substr(0, extras.front().find('='));
      const std::string nearest = nearest_word(flag, flags);
      throw CLI::ExtrasError("tiercached: unknown option " + quoted(flag) +
                                 (nearest.empty() ? "" : "; did you mean " + nearest + "?"),
                             2);
    }
  } catch (const CLI::ParseError& error) {
    line.exit_code = app.exit(error) == 0 ? 0 : 2;
  }
  for (const KeyHelp& key : keys) {
    std::vector<std::string> values = app.get_option("--" + key.name)->results();
    if (values.empty()) continue;
    if (!key.is_list) values.erase(values.begin(), values.end() - 1);
    line.keys[key.name] = {std::move(values), "--" + key.name};
  }
  return line;
}

}  // namespace tiercache
