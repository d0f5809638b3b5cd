// The `tiercache` command.
#include <grpc/support/log.h>
#include <malloc.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "client/cli/arguments.h"
#include "client/cli/operate.h"
#include "client/cli/print.h"
#include "client/cli/progress_bar.h"
#include "client/client.h"
#include "proto/transport.h"

namespace tiercache::cli {
namespace {

std::atomic<bool> interrupted;
std::atomic<int> interrupting_signal;

// Scripts depend on these numbers.
int exit_code(Fault fault) {
  switch (fault) {
    case Fault::kInvalid:
      return 2;
    case Fault::kNotFound:
      return 3;
    case Fault::kForbidden:
      return 4;
    case Fault::kOutOfRange:
      return 5;
    case Fault::kChanged:
      return 6;
    case Fault::kLoop:
    case Fault::kUnavailable:
    case Fault::kOverloaded:
      return 7;
    case Fault::kTimeout:
      return 8;
    case Fault::kDamaged:
      return 9;
    case Fault::kLocal:
      return 10;
  }
  return 1;
}

// gRPC allocates and frees every block. If glibc hands that memory back each time, page faults cost
// more than the transfer.
void keep_freed_memory() {
  mallopt(M_MMAP_THRESHOLD, 16 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 128 * kMiB);
}

// The first signal lets a download tidy up. A second one ends it at once.
void catch_interruptions() {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;
    action.sa_flags = SA_RESETHAND;
    action.sa_handler = [](int number) {
      interrupting_signal = number;
      interrupted = true;
    };
    sigaction(signal, &action, nullptr);
  }
}

void print_line(std::FILE* stream, const std::string& text) {
  std::fprintf(stream, "%s\n", text.c_str());
}

bool shows_progress(const Arguments& arguments) {
  const char* terminal = std::getenv("TERM");
  return !arguments.quiet && isatty(STDERR_FILENO) &&
         (terminal == nullptr || std::strcmp(terminal, "dumb") != 0);
}

Status get(const client::Client& client, Arguments& arguments, ProgressBar& bar) {
  const bool to_stdout = arguments.output == "-" || arguments.output == "/dev/stdout";
  if (shows_progress(arguments) && !(to_stdout && isatty(STDOUT_FILENO))) {
    arguments.request.on_progress = [&](const client::Progress& progress) { bar.show(progress); };
  }
  arguments.request.cancel = &interrupted;
  catch_interruptions();

  const auto start = std::chrono::steady_clock::now();
  const auto report = to_stdout ? client.read(arguments.request, STDOUT_FILENO)
                                : client.download(arguments.request, arguments.output);
  const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
  bar.erase();
  // A shell stops its loop only if the command died of the signal.
  if (interrupted) std::raise(interrupting_signal);
  if (!report) return report.error();
  if (arguments.json) {
    print_line(to_stdout ? stderr : stdout, as_json(*report));
  } else if (!arguments.quiet && !to_stdout) {
    print_line(stderr, as_text(*report, time.count()));
  }
  return {};
}

Status stat(const client::Client& client, const Arguments& arguments) {
  const auto description = client.stat(arguments.request);
  if (!description) return description.error();
  print_line(stdout, arguments.json ? as_json(*description) : as_text(*description));
  return {};
}

// Entries are printed as they come, since a cache may have millions.
Status list(const client::Client& client, const Arguments& arguments) {
  bool first = true;
  Status listed = client.list(arguments.prefix, [&](const client::Entry& entry) {
    if (arguments.only_pinned && !entry.pinned) return true;
    if (arguments.json) {
      std::printf("%s%s", first ? "[" : ",\n ", as_json(entry).c_str());
    } else {
      if (first) print_line(stdout, entry_heading());
      print_line(stdout, as_text(entry));
    }
    first = false;
    return std::ferror(stdout) == 0;
  });
  if (listed && arguments.json) print_line(stdout, first ? "[]" : "]");
  return listed;
}

Status run(int argc, const char* const* argv) {
  auto arguments = parse_arguments(argc, argv);
  if (!arguments) return arguments.error();
  if (arguments->command == Command::kNone) return {};
  ProgressBar bar;
  if (!arguments->quiet) {
    arguments->options.on_warning = [&](const std::string& message) {
      bar.erase();
      print_line(stderr, "tiercache: warning: " + message);
    };
  }
  // Its errors reach the user through the calls that fail.
  if (!std::getenv("GRPC_VERBOSITY")) gpr_set_log_function([](gpr_log_func_args*) {});
  if (arguments->command > Command::kList)
    return operate(*arguments, shows_progress(*arguments) ? &bar : nullptr);
  const auto client = client::Client::create(arguments->options);
  if (!client) return client.error();
  if (arguments->command == Command::kGet) return get(*client, *arguments, bar);
  return arguments->command == Command::kStat ? stat(*client, *arguments)
                                              : list(*client, *arguments);
}

Status flush_output() {
  if (std::fflush(stdout) == 0 && std::ferror(stdout) == 0) return {};
  return Error{Fault::kLocal, std::string("cannot write the output: ") + std::strerror(errno)};
}

}  // namespace
}  // namespace tiercache::cli

int main(int argc, char** argv) {
  namespace cli = tiercache::cli;
  cli::keep_freed_memory();
  tiercache::skip_deadlock_detection();
  tiercache::Status status = cli::run(argc, argv);
  if (status) status = cli::flush_output();
  if (status) return 0;
  cli::print_line(stderr, "tiercache: " + status.error().message);
  return cli::exit_code(status.error().fault);
}
