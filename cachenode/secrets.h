// The node's certificates and tokens, kept in step with their files.
#pragma once

#include <chrono>
#include <string>

#include "cachenode/admin/node_view.h"
#include "cachenode/settings.h"
#include "common/live.h"

namespace tiercache {

// Any thread reads the members and the samples; one thread loads.
class Secrets {
 public:
  // Puts the files in force: all of them or, with an error that names one, none.
  Status load(const Settings& settings);
  // Call each second. Loads the files if they have changed, and tells whether it did.
  bool renew(const Settings& settings);
  std::vector<admin::Sample> samples() const;

  Live<Credentials> own;
  Live<Credentials> towards_parents;
  Live<http::TlsContext> http;  // null for plain HTTP

 private:
  void warn_of_expiry(const Settings& settings);

  std::string loaded_stamp_;
  std::string failed_stamp_;
  bool failure_logged_ = false;
  std::chrono::steady_clock::time_point next_warning_;
};

}  // namespace tiercache
