// An origin as a source, over HTTP, HTTPS or FTP. Proxy variables are ignored.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "client/source.h"

namespace tiercache::client {

struct OriginSettings {
  Millis timeout{};
  std::string trusted_pem;  // the system's certificates if empty
  // Gives a host's IP addresses; the system's resolver does if this is empty.
  std::function<Result<std::vector<std::string>>(const std::string& host)> look_up;
};

// The system's certificates and those of `ca_file`.
Result<std::string> load_trusted_pem(const std::string& ca_file);

// `settings` must outlive the source.
std::unique_ptr<Source> open_origin(const OriginSettings& settings);

}  // namespace tiercache::client
