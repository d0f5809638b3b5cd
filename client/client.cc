#include "client/client.h"

#include <algorithm>
#include <thread>

#include "client/output.h"
#include "client/router.h"
#include "client/transfer.h"
#include "common/text.h"
#include "common/text_file.h"

namespace tiercache::client {
namespace {

constexpr Millis kFirstBackoff{250};
constexpr Millis kLongestBackoff{4000};
constexpr Millis kSleepSlice{50};

Status check_header(const Header& header) {
  const std::string name = to_lower(header.name);
  if (name.empty() ||
      name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~") != name.npos) {
    return invalid(quoted(header.name) + " is not the name of a header");
  }
  if (header.value.find_first_of({'\r', '\n', '\0'}) != std::string::npos) {
    return invalid("the value of the header " + header.name + " has a line break or a NUL");
  }
  if (name == "range" || name.starts_with("if-")) {
    return invalid("the header " + header.name +
                   " cannot be set: ranges and conditions are the client's own to send");
  }
  return {};
}

Result<Name> check_request(const Request& request) {
  for (const Header& header : request.headers) {
    if (const Status checked = check_header(header); !checked) return checked.error();
  }
  if (request.range.length == 0) return invalid("the range is empty");
  if (request.range.offset >= kNoEnd) return invalid("the range starts beyond any file's end");
  return Name::parse(trim(request.name));
}

Result<std::vector<minisign::PublicKey>> trusted_keys(const Request& request, const Name& name) {
  std::vector<minisign::PublicKey> keys;
  for (const std::string& text : request.trusted_keys) {
    auto key = minisign::PublicKey::parse(text);
    if (!key) return invalid("a trusted key " + key.error().message);
    keys.push_back(*std::move(key));
  }
  const bool has_signature = !request.signature.empty() || !request.signature_name.empty();
  if (keys.empty() && has_signature)
    return invalid("a signature proves nothing without a key to trust");
  if (keys.empty()) return keys;
  if (!request.range.whole()) return invalid("a signature covers a whole file, not a range");
  if (!has_signature && is_content_id(name.text))
    return invalid("a content ID has no signature beside it, so one must be named");
  return keys;
}

Request request_for_signature(const Request& request, const Name& name) {
  Request asked{
      .name = request.signature_name, .refresh = request.refresh, .cancel = request.cancel};
  if (asked.name.empty()) {
    asked.name = trim(request.name);
    asked.name.insert(std::min(asked.name.find_first_of("?#"), asked.name.size()), ".minisig");
  }
  // Headers may be credentials, which are for the file's own origin.
  const auto file = Url::parse(name.text);
  const auto signature = Url::parse(trim(asked.name));
  if (file && signature && file->origin() == signature->origin()) asked.headers = request.headers;
  return asked;
}

Status pause(Millis time, Transfer& transfer) {
  for (; time > Millis::zero(); time -= kSleepSlice) {
    if (Status waited = transfer.on_wait(); !waited) return waited;
    std::this_thread::sleep_for(kSleepSlice);
  }
  return {};
}

}  // namespace

struct Client::State {
  using OpenOutput = std::function<Result<std::unique_ptr<Output>>(const Name&)>;

  Result<Report> get(const Request& request, const OpenOutput& open_output) const {
    const auto name = check_request(request);
    if (!name) return name.error();
    const auto keys = trusted_keys(request, *name);
    if (!keys) return keys.error();
    auto verifier = Verifier::create(request, *name);
    if (!verifier) return verifier.error();
    auto output = open_output(*name);
    if (output && !keys->empty()) output = held_back(*std::move(output));
    if (!output) return output.error();
    if (keys->empty()) return fetch(request, *name, *std::move(verifier), **output);

    auto report = fetch_signed(request, *name, *keys, **output);
    if (report || report.error().fault != Fault::kDamaged || request.refresh || options.direct)
      return report;
    // A cache may hold a file and a signature of different releases.
    warn(report.error().message + "; asking the origin");
    Request again = request;
    again.refresh = true;
    return fetch_signed(again, *name, *keys, **output);
  }

  Result<Report> fetch(const Request& request, const Name& name, Verifier verifier,
                       Output& output) const {
    Transfer transfer(options, request, name, std::move(verifier), output);
    Status status = transfer.recover();
    if (status) status = persevere(transfer, name);
    if (!status) return status.error();
    auto report = transfer.finish();
    if (report && report->stale) {
      warn("the cache's copy of " + redacted(name.text) + " has expired, and may be out of date");
    }
    return report;
  }

  Result<Report> fetch_signed(const Request& request, const Name& name,
                              const std::vector<minisign::PublicKey>& keys, Output& output) const {
    const std::string subject = "the signature of " + redacted(name.text);
    const bool fetched = request.signature.empty();
    const auto text = fetched ? fetch_signature(request, name) : request.signature;
    if (!text)
      return Error{text.error().fault, "cannot get " + subject + ": " + text.error().message};
    const auto signature = minisign::Signature::parse(*text, keys);
    if (!signature) return Error{Fault::kDamaged, subject + " " + signature.error().message};
    // Or a cache could answer with any other file that the publisher has signed.
    const std::string_view signed_as = signature->file_name();
    if (fetched && !is_content_id(name.text) && !signed_as.empty() &&
        signed_as != file_name_for(name)) {
      return Error{Fault::kDamaged, subject + " was made for " + quoted(signed_as) +
                                        " (if that is right, give the signature as a local file)"};
    }
    Verifier verifier = *Verifier::create(request, name);
    verifier.require(*signature);
    auto report = fetch(request, name, std::move(verifier), output);
    if (report) report->trusted_comment = signature->comment();
    return report;
  }

  Result<std::string> fetch_signature(const Request& request, const Name& name) const {
    std::string text;
    const std::function<Status(std::string_view)> collect = [&](std::string_view data) -> Status {
      if (text.append(data).size() <= minisign::kLargestFile) return {};
      return Error{Fault::kDamaged, "it is longer than 16 KiB"};
    };
    const auto report =
        get(request_for_signature(request, name), [&](const Name&) { return output_to(collect); });
    return report ? decode_text(std::move(text)) : report.error();
  }

  // A source that never began to reply fails the request at once. One that did is waited for.
  Status persevere(Transfer& transfer, const Name& name) const {
    unsigned fruitless = 0;
    Millis backoff = kFirstBackoff;
    for (;;) {
      const uint64_t before = transfer.furthest();
      const Outcome outcome = router->run(&name, [&](Source& source) {
        const Status status = transfer.attempt(source);
        return Outcome{status, transfer.hopeless(), transfer.misled()};
      });
      if (outcome.final) return outcome.status;
      if (transfer.furthest() > before) {
        fruitless = 0;
        backoff = kFirstBackoff;
      }
      const Error& error = outcome.status.error();
      const bool worth_waiting = transfer.started() || error.fault == Fault::kOverloaded;
      if (!worth_waiting || fruitless++ >= options.retries) return error;
      warn(error.message + "; trying again");
      if (Status paused = pause(backoff, transfer); !paused) return paused;
      backoff = std::min(2 * backoff, kLongestBackoff);
    }
  }

  void warn(const std::string& message) const {
    if (options.on_warning) options.on_warning(message);
  }

  Options options;
  std::unique_ptr<Router> router;
};

Result<Client> Client::create(Options options) {
  auto state = std::make_unique<State>();
  state->options = std::move(options);
  auto router = Router::create(state->options);
  if (!router) return router.error();
  state->router = *std::move(router);
  return Client(std::move(state));
}

Client::Client(std::unique_ptr<State> state) : state_(std::move(state)) {}
Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

Result<Report> Client::download(const Request& request, const std::string& path) const {
  std::string file = path;
  auto report =
      state_->get(request, [&](const Name& name) { return output_to(file, request, name); });
  if (report) report->path = file;
  return report;
}

Result<Report> Client::read(const Request& request,
                            const std::function<Status(std::string_view)>& consume) const {
  return state_->get(request, [&](const Name&) { return output_to(consume); });
}

Result<Report> Client::read(const Request& request, int fd) const {
  return state_->get(request, [&](const Name&) { return output_to(fd, request.cancel); });
}

Result<Description> Client::stat(const Request& request) const {
  const auto name = check_request(request);
  if (!name) return name.error();
  Result<Description> description;
  const Outcome outcome = state_->router->run(&*name, [&](Source& source) {
    description = source.stat({request, *name, {}, request.refresh});
    return Outcome{description ? Status() : description.error()};
  });
  if (!outcome.status) return outcome.status.error();
  return description;
}

Status Client::list(const std::string& prefix,
                    const std::function<bool(const Entry&)>& visit) const {
  // Another cache has other entries, so a listing that has begun cannot move.
  bool begun = false;
  const auto list_one = [&](Source& source) {
    const Status status = source.list(prefix, [&](const Entry& entry) {
      begun = true;
      return visit(entry);
    });
    return Outcome{status, begun};
  };
  return state_->router->run(nullptr, list_one).status;
}

}  // namespace tiercache::client
