#include "cachenode/secrets.h"

#include <sys/stat.h>

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::days kExpiryNotice{14};

// Changes when a file is rewritten or replaced, or a link on the way to it is.
std::string stamp_of(const Settings& settings) {
  const CredentialFiles& files = settings.credential_files;
  std::string stamp;
  for (const std::string& path : {files.authorities, files.certificate, files.key, files.tokens,
                                  settings.http_certificate, settings.http_key}) {
    struct stat file {};
    if (!path.empty()) stat(path.c_str(), &file);
    stamp += fmt::format("{} {} {}.{}\n", file.st_ino, file.st_size, file.st_ctim.tv_sec,
                         file.st_ctim.tv_nsec);
  }
  return stamp;
}

void set_if_changed(Live<Credentials>& live, const Credentials& value) {
  if (*live != value) live.set(value);
}

}  // namespace

Status Secrets::load(const Settings& settings) {
  const std::string stamp = stamp_of(settings);
  const auto credentials = load_credentials(settings.credential_files);
  if (!credentials) return credentials.error();
  if (stamp != loaded_stamp_) {
    Result<http::TlsContext> context = http::TlsContext();
    if (!settings.http_certificate.empty())
      context = http::load_tls_context(settings.http_certificate, settings.http_key);
    if (!context) return context.error();
    http.set(*context);
    loaded_stamp_ = stamp;
    next_warning_ = {};
  }
  set_if_changed(own, *credentials);
  set_if_changed(towards_parents,
                 *settings.parent_tls ? *credentials : Credentials{.tokens = credentials->tokens});
  warn_of_expiry(settings);
  return {};
}

bool Secrets::renew(const Settings& settings) {
  warn_of_expiry(settings);
  const std::string stamp = stamp_of(settings);
  if (stamp == loaded_stamp_) return false;
  const Status loaded = load(settings);
  if (loaded) {
    log::info("loaded the changed certificates and tokens");
    return true;
  }
  // A certificate and its key do not change at the same moment.
  if (std::exchange(failed_stamp_, stamp) != stamp) {
    failure_logged_ = false;
  } else if (!std::exchange(failure_logged_, true)) {
    log::error("the old certificates and tokens stay in force: {}", loaded.error().message);
  }
  return false;
}

std::vector<admin::Sample> Secrets::samples() const {
  const auto expiry = own->expiry;
  if (!expiry) return {};
  return {{"certificate_expiry_timestamp_seconds", "When the certificate of --tls-cert expires.",
           static_cast<double>(expiry->time_since_epoch().count())}};
}

void Secrets::warn_of_expiry(const Settings& settings) {
  if (!own->expiry || std::chrono::steady_clock::now() < next_warning_) return;
  const auto left = *own->expiry - std::chrono::floor<std::chrono::seconds>(now());
  if (left > kExpiryNotice) return;
  next_warning_ = std::chrono::steady_clock::now() + 6h;
  const std::string& path = settings.credential_files.certificate;
  if (left <= 0s) return log::error("the certificate in {} has expired", path);
  log::warning("the certificate in {} expires in {} hours", path, left / 1h);
}

}  // namespace tiercache
