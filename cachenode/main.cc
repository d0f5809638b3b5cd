// tiercached: a node of any tier.
#include <sys/resource.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "cachenode/config.h"
#include "cachenode/heap.h"
#include "cachenode/node.h"
#include "cachenode/reload.h"
#include "proto/transport.h"

namespace tiercache {
namespace {

constexpr int kBadSettings = 2;

std::vector<KeyHelp> key_help() {
  std::vector<KeyHelp> keys;
  for (const SettingKey& key : setting_keys()) {
    keys.push_back({key.name, key.value_name,
                    key.help + (key.default_value.empty() ? "" : " [" + key.default_value + "]"),
                    key.is_list()});
  }
  return keys;
}

// Every key: from its flag, the file, or its default.
Result<GivenKeys> read_keys(const CommandLine& line) {
  GivenKeys keys = line.keys;
  if (!line.config_file.empty()) {
    auto from_file = read_config_file(line.config_file, key_help());
    if (!from_file) return from_file.error();
    keys.merge(*from_file);
  }
  for (const SettingKey& key : setting_keys()) {
    keys.try_emplace(key.name,
                     key.default_value.empty() ? Given() : Given{{key.default_value}, key.name});
  }
  return keys;
}

// For an error that concerns several keys: where those that it names, or their files, were given.
Error with_places(Error error, const GivenKeys& keys) {
  const auto names = [&](const std::string& word) {
    return (" " + error.message + " ").find(" " + word + " ") != std::string::npos ||
           error.message.starts_with(word + ":");
  };
  std::string places;
  for (const auto& [key, given] : keys) {
    if (given.values.empty() || given.place == key) continue;  // a default
    if (names(key) || names(given.values.front()))
      places += (places.empty() ? "" : " and ") + given.place;
  }
  if (!places.empty()) error.message.insert(0, places + ": ");
  return error;
}

Result<Settings> settings_from(const GivenKeys& keys) {
  Settings settings;
  for (const SettingKey& key : setting_keys()) {
    const Given& given = keys.at(key.name);
    for (const std::string& value : given.values) {
      if (const Status status = key.apply(settings, value); !status)
        return invalid(given.place + ": " + status.error().message);
    }
  }
  if (const Status status = complete(settings); !status) return with_places(status.error(), keys);
  return settings;
}

Status reload(const CommandLine& line, GivenKeys& running, Node& node) {
  auto wanted = read_keys(line);
  if (!wanted) return wanted.error();
  // A mistake in a key that waits for a restart would show only then.
  if (const auto whole = settings_from(*wanted); !whole) return whole.error();
  const KeyChanges changes = reconcile(running, *wanted);
  auto settings = settings_from(*wanted);
  if (!settings) return settings.error();
  if (Status applied = node.reload(*std::move(settings)); !applied) return applied;
  running = *std::move(wanted);
  if (!changes.deferred.empty()) log::warning("these changes need a restart: {}", changes.deferred);
  log::info("reloaded: {}", changes.applicable.empty() ? "nothing to apply" : changes.applicable);
  return {};
}

void prepare_process() {
  keep_freed_memory();
  skip_deadlock_detection();
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
}

int run(const CommandLine& line, GivenKeys keys, Settings settings) {
  log::set_level(settings.log_level);
  prepare_process();
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);  // before any thread starts

  const auto node = Node::start(std::move(settings));
  if (!node) {
    log::error("{}", node.error().message);
    return EXIT_FAILURE;
  }
  const timespec second{1, 0};
  for (int signal = 0; signal != SIGINT && signal != SIGTERM;
       signal = sigtimedwait(&signals, nullptr, &second)) {
    (*node)->renew_secrets();
    if (signal != SIGHUP) continue;
    (*node)->reopen_access_log();
    if (const Status status = reload(line, keys, **node); !status)
      log::error("not reloaded, so the old settings stay in force: {}", status.error().message);
  }
  log::info("stopping");
  (*node)->stop();
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace tiercache

int main(int argc, char** argv) {
  using namespace tiercache;
  const CommandLine line = parse_command_line(argc, argv, key_help());
  if (line.exit_code) return *line.exit_code;
  const auto keys = read_keys(line);
  auto settings = keys ? settings_from(*keys) : keys.error();
  if (!settings) {
    std::fprintf(stderr, "tiercached: %s\n", settings.error().message.c_str());
    return kBadSettings;
  }
  if (line.check_only)
    return std::puts("The settings are valid.") < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
  std::_Exit(run(line, *keys, *std::move(settings)));  // the node's threads still run
}
