#include "client/cli/arguments.h"

#include <CLI/CLI.hpp>
#include <optional>

#include "client/minisign.h"
#include "common/name.h"
#include "common/rate.h"
#include "common/text.h"
#include "common/text_file.h"

namespace tiercache::cli {
namespace {

constexpr uint64_t kMaxHeaderFileSize = 64 * kKiB;
constexpr const char* kExitCodes =
    "Exit codes: 0 done, 2 bad usage, 3 not found, 4 forbidden, 5 range past the end,\n"
    "6 changed midway, 7 cache or origin unavailable, 8 timed out, 9 checksum or signature\n"
    "mismatch, 10 local failure.";

// The values that are parsed after CLI11 has collected them.
struct Texts {
  std::optional<std::string> range;
  std::optional<std::string> timeout;
  std::vector<std::string> headers;
  std::vector<std::string> keys;
  std::optional<std::string> signature;
  std::optional<std::string> rate;
  std::optional<std::string> wait;
};

Result<RangeSpec> parse_range(std::string_view text) {
  const Error malformed =
      invalid("--range " + quoted(text) + " is not FIRST-LAST, FIRST- or -COUNT");
  const size_t dash = text.find('-');
  if (dash == text.npos) return malformed;
  const std::string_view first_text = trim(text.substr(0, dash));
  const std::string_view last_text = trim(text.substr(dash + 1));
  const auto first = parse_size(first_text);
  const auto last = parse_size(last_text);
  if (first && last_text.empty()) return RangeSpec{.offset = *first};
  if (last && first_text.empty()) return RangeSpec{.length = *last, .from_end = true};
  if (!first || !last) return malformed;
  if (*last < *first) return invalid("--range " + quoted(text) + " ends before it starts");
  return RangeSpec{*first, *last - *first + 1};
}

// Errors never show the line, which may hold a secret.
Status add_header(std::string_view line, const std::string& where, client::Request& request) {
  const size_t colon = line.find(':');
  if (colon == line.npos) return invalid(where + " is not \"Name: value\"");
  request.headers.push_back(
      {std::string(trim(line.substr(0, colon))), std::string(trim(line.substr(colon + 1)))});
  return {};
}

Status add_header_file(const std::string& path, client::Request& request) {
  const auto text = read_text_file(path, kMaxHeaderFileSize);
  if (!text) return invalid(text.error().message);
  std::string_view rest = *text;
  for (int number = 1; !rest.empty(); ++number) {
    const size_t end = std::min(rest.find('\n'), rest.size() - 1) + 1;
    const std::string_view line = trim(rest.substr(0, end));
    rest.remove_prefix(end);
    if (line.empty() || line.starts_with('#')) continue;
    const std::string where = printable(path) + ", line " + std::to_string(number) + ",";
    if (Status added = add_header(line, where, request); !added) return added;
  }
  return {};
}

Status add_trust(const Texts& texts, client::Request& request) {
  using client::minisign::kLargestFile;
  using client::minisign::PublicKey;
  for (const std::string& given : texts.keys) {
    const auto text = PublicKey::parse(given) ? given : read_text_file(given, kLargestFile);
    if (!text) return invalid("--trust takes a public key or its file: " + text.error().message);
    if (const auto key = PublicKey::parse(*text); !key)
      return invalid(printable(given) + " " + key.error().message);
    request.trusted_keys.push_back(*text);
  }
  if (!texts.signature) return {};
  if (Name::parse(*texts.signature)) {
    request.signature_name = *texts.signature;
    return {};
  }
  const auto text = read_text_file(*texts.signature, kLargestFile);
  if (!text) return text.error();
  request.signature = *text;
  return text->empty() ? invalid(printable(*texts.signature) + " is empty") : Status();
}

Status parse_texts(const Texts& texts, Arguments& arguments) {
  if (Status added = add_trust(texts, arguments.request); !added) return added;
  if (texts.range) {
    const auto range = parse_range(*texts.range);
    if (!range) return range.error();
    arguments.request.range = *range;
  }
  if (texts.timeout) {
    const auto timeout = parse_duration(*texts.timeout);
    if (!timeout) return invalid("--timeout " + timeout.error().message);
    arguments.options.timeout = *timeout;
  }
  if (texts.rate) {
    const auto rate = parse_rate(*texts.rate);
    if (!rate) return invalid("--rate " + rate.error().message);
    arguments.rate = *rate;
  }
  if (texts.wait) {
    const auto wait = parse_duration(*texts.wait);
    if (!wait || *wait > std::chrono::minutes(1))
      return invalid("--wait takes a duration of at most 60s");
    arguments.wait = std::max(*wait, Millis(1));
  }
  for (const std::string& header : texts.headers) {
    Status added = header.starts_with('@') ? add_header_file(header.substr(1), arguments.request)
                                           : add_header(header, "a --header", arguments.request);
    if (!added) return added;
  }
  return {};
}

// An empty value is usually an unset shell variable, and must not switch a check off.
std::string refuse_empty(const std::string& value) { return value.empty() ? "it is empty" : ""; }

void add_file_option(CLI::App& command, const char* flag, const char* variable, std::string& path,
                     const char* help) {
  command.add_option(flag, path, help)->type_name("FILE")->envname(variable)->check(refuse_empty);
}

CLI::App& add_command(CLI::App& app, const char* name, const char* summary, Command which,
                      Arguments& arguments, Texts& texts) {
  CLI::App& command = *app.add_subcommand(name, summary);
  command.callback([&arguments, which] { arguments.command = which; });
  command
      .add_option("--cache", arguments.options.cache,
                  "Use this cache: host:port, or an SRV name. By default\n"
                  "_tiercache._tcp.<search domain>, then localhost:7420")
      ->type_name("ADDRESS")
      ->check(refuse_empty);
  command.add_option("--dns-server", arguments.options.dns_servers, "Ask this DNS server")
      ->type_name("IP:PORT")
      ->allow_extra_args(false);
  command.add_option("--timeout", texts.timeout, "How long a source may be silent (15s)")
      ->type_name("TIME");
  client::Options& options = arguments.options;
  add_file_option(command, "--tls-ca", "TIERCACHE_TLS_CA", options.tls_ca_file,
                  "Reach caches over TLS, and trust this PEM authority");
  add_file_option(command, "--tls-cert", "TIERCACHE_TLS_CERT", options.tls_certificate_file,
                  "Show caches this PEM certificate");
  add_file_option(command, "--tls-key", "TIERCACHE_TLS_KEY", options.tls_key_file,
                  "Its key, unless the same file holds it");
  command.add_flag("--json", arguments.json, "Print the result as JSON");
  command.add_flag("-q,--quiet", arguments.quiet, "Print no progress, summary or warning");
  return command;
}

void add_origin_options(CLI::App& command, Arguments& arguments, Texts& texts) {
  command.add_flag("--refresh", arguments.request.refresh, "Have the origin confirm a cached copy");
  command
      .add_option("-H,--header", texts.headers,
                  "Send \"Name: value\" to the origin, or the lines of @FILE")
      ->type_name("HEADER")
      ->allow_extra_args(false);
}

void add_name_options(CLI::App& command, Arguments& arguments, Texts& texts) {
  command.add_option("NAME", arguments.request.name, "An http, https or ftp URL, or sha256:HEX")
      ->type_name("")
      ->required();
  command.add_flag("--direct", arguments.options.direct, "Go to the origin, past every cache");
  add_origin_options(command, arguments, texts);
  command
      .add_option("--origin-ca", arguments.options.origin_ca_file,
                  "Also trust these PEM certificates when going direct")
      ->type_name("FILE");
}

void add_get_options(CLI::App& get, Arguments& arguments, Texts& texts) {
  get.add_option("-o,--output", arguments.output,
                 "A file, a directory (by default this one), or - for standard output")
      ->type_name("FILE");
  get.add_option("--range", texts.range, "Only these bytes, LAST included; also FIRST- or -COUNT")
      ->type_name("FIRST-LAST");
  get.add_option("--sha256", arguments.request.sha256, "Fail unless the bytes have this digest")
      ->type_name("HEX")
      ->check(refuse_empty);
  get.add_option(
         "--trust", texts.keys,
         "Fail unless this minisign public key, or the one in this file, has signed the bytes")
      ->type_name("KEY")
      ->allow_extra_args(false)
      ->check(refuse_empty);
  get.add_option("--signature", texts.signature,
                 "The signature for --trust; NAME.minisig by default")
      ->type_name("FILE|URL")
      ->check(refuse_empty);
  get.add_option("--retries", arguments.options.retries,
                 "How often in a row to take up a broken transfer (5)")
      ->type_name("N");
}

void add_operating_commands(CLI::App& app, Arguments& arguments, Texts& texts) {
  const auto add = [&](const char* name, const char* summary, Command which) -> CLI::App& {
    CLI::App& command = add_command(app, name, summary, which, arguments, texts);
    add_file_option(command, "--token-file", "TIERCACHE_TOKEN_FILE", arguments.token_file,
                    "Show the cache the first token in this file");
    return command;
  };
  const char* exact = "A final / or * is part of a name";
  CLI::App& purge =
      add("purge", "Remove a name or a prefix from every cache of the tree", Command::kPurge);
  purge
      .add_option("NAME", arguments.request.name,
                  "A URL, a content ID, or a prefix that ends in / or *")
      ->type_name("")
      ->required();
  purge.add_flag("--exact", arguments.exact, exact);
  purge.add_option("--wait", texts.wait, "How long to wait for the other nodes' reports (1.8s)")
      ->type_name("TIME");

  for (CLI::App* command :
       {&add("prefetch", "Have a cache fetch files", Command::kPrefetch),
        &add("pin", "Have a cache fetch files and never evict them", Command::kPin)}) {
    command
        ->add_option("SOURCE", arguments.sources,
                     "A name, a list of names, a .torrent with web seeds, or - for standard input")
        ->type_name("")
        ->required();
    command
        ->add_option("--rate", texts.rate,
                     "Fetch one file at a time, and no faster than 10MiB/s or the like")
        ->type_name("RATE");
    command->add_option("-j,--jobs", arguments.jobs, "How many files to fetch at a time (4)")
        ->check(CLI::Range(1, 64).description(""))
        ->type_name("N");
    add_origin_options(*command, arguments, texts);
  }
  CLI::App& unpin = add("unpin", "Let a cache evict pinned files again", Command::kUnpin);
  unpin.add_option("SOURCE", arguments.sources, "As for pin, or a prefix that ends in / or *")
      ->type_name("")
      ->required();
  unpin.add_flag("--exact", arguments.exact, exact);

  add_command(app, "status", "Show what a cache holds, does and has saved", Command::kStatus,
              arguments, texts);
  add_command(app, "trace", "Show a name's route through the tiers, and what each holds of it",
              Command::kTrace, arguments, texts)
      .add_option("NAME", arguments.request.name, "An http, https or ftp URL, or a content ID")
      ->type_name("")
      ->required();
}

Error usage_error(CLI::App& app, const CLI::ParseError& error) {
  std::string message = printable(error.what());
  std::string help = "tiercache --help";
  if (const auto chosen = app.get_subcommands(); !chosen.empty()) {
    help = "tiercache " + chosen[0]->get_name() + " --help";
  } else if (const auto words = app.remaining(); words.empty()) {
    message = "a command is needed, such as get";
  } else {
    message = quoted(words[0]) + " is not a command";
  }
  return invalid(message + "; see " + help);
}

}  // namespace

Result<Arguments> parse_arguments(int argc, const char* const* argv) {
  Arguments arguments;
  Texts texts;
  CLI::App app("Fetches files through a network of caches, and operates them.", "tiercache");
  app.set_version_flag("--version", "tiercache " TIERCACHE_VERSION);
  app.footer(kExitCodes);
  app.require_subcommand(1);

  CLI::App& get = add_command(app, "get", "Download a file", Command::kGet, arguments, texts);
  add_name_options(get, arguments, texts);
  add_get_options(get, arguments, texts);
  CLI::App& stat = add_command(app, "stat", "Show a file's size, version and how much is cached",
                               Command::kStat, arguments, texts);
  add_name_options(stat, arguments, texts);
  CLI::App& list =
      add_command(app, "ls", "List what a cache holds", Command::kList, arguments, texts);
  list.add_option("PREFIX", arguments.prefix, "Only the URLs that start with this")->type_name("");
  list.add_flag("--pinned", arguments.only_pinned, "Only what is exempt from eviction");
  add_operating_commands(app, arguments, texts);

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    app.exit(request);
    return Arguments{};
  } catch (const CLI::ParseError& error) {
    return usage_error(app, error);
  }
  if (const Status parsed = parse_texts(texts, arguments); !parsed) return parsed.error();
  return arguments;
}

}  // namespace tiercache::cli
