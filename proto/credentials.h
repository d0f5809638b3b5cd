// What a node or a client shows of itself, and the authorities that it believes.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace tiercache {

// Paths, any of which may be empty.
struct CredentialFiles {
  std::string authorities;
  std::string certificate;
  std::string key;  // in the certificate's file if empty
  std::string tokens;
};

struct Credentials {
  // In PEM. Without authorities, connections are in plain text.
  std::string authorities;
  std::string certificate;
  std::string key;
  std::optional<std::chrono::sys_seconds> expiry;  // of the certificate
  std::vector<std::string> tokens;                 // the first is presented, and all are accepted

  bool uses_tls() const { return !authorities.empty(); }
  bool operator==(const Credentials&) const = default;
};

// Fails with kInvalid, naming the file and never showing its content.
Result<Credentials> load_credentials(const CredentialFiles& files);

// Whether a certificate's subject has the unit tiercache-node or tiercache-admin. It does not check
// who signed it.
bool may_administer(std::string_view certificate_pem);

}  // namespace tiercache
