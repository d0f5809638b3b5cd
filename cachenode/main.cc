// tiercached: a node of any tier.
#include <malloc.h>
#include <sys/resource.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "cachenode/config.h"
#include "cachenode/node.h"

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

Result<Settings> read_settings(CommandLine line) {
  if (!line.config_file.empty()) {
    auto from_file = read_config_file(line.config_file, key_help());
    if (!from_file) return from_file.error();
    line.keys.merge(*from_file);
  }
  Settings settings;
  for (const SettingKey& key : setting_keys()) {
    if (!key.default_value.empty())
      line.keys.try_emplace(key.name, Given{{key.default_value}, key.name});
    const Given& given = line.keys[key.name];
    for (const std::string& value : given.values) {
      if (const Status status = key.apply(settings, value); !status)
        return invalid(given.place + ": " + status.error().message);
    }
  }
  if (const Status status = complete(settings); !status) return status.error();
  return settings;
}

void prepare_process() {
  // Blocks pass through malloc in gRPC and RocksDB. By default glibc would give their pages back
  // to the kernel each time, and fresh pages cost more than the copy.
  mallopt(M_MMAP_THRESHOLD, 4 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 16 * kMiB);
  mallopt(M_ARENA_MAX, 2);
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
}

int run(Settings settings) {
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
  for (int signal = 0; sigwait(&signals, &signal) == 0 && signal == SIGHUP;)
    (*node)->reopen_access_log();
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
  auto settings = read_settings(line);
  if (!settings) {
    std::fprintf(stderr, "tiercached: %s\n", settings.error().message.c_str());
    return kBadSettings;
  }
  if (line.check_only)
    return std::puts("The settings are valid.") < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
  std::_Exit(run(*std::move(settings)));  // the node's threads still run
}
