// Fetches from origins, falling over between mirrors and heeding Retry-After.
#pragma once

#include <map>
#include <mutex>

#include "cachenode/core/accounting.h"
#include "cachenode/core/upstream.h"
#include "cachenode/upstream/origin_settings.h"
#include "cachenode/upstream/redirects.h"
#include "common/live.h"

namespace tiercache {

class Origins final : public Upstream {
 public:
  Origins(const Live<OriginSettings>& settings, Accounting& accounting);

  Task<Result<Answer>> open(const Request& request) override;

 private:
  // A URL that has answered 429 or 503 with Retry-After, or a mirror that is down.
  struct Pause {
    Time until;
    unsigned status = 0;
  };

  std::vector<std::string> candidates(const Request& request);
  Task<Result<Answer>> ask_patiently(const Request& request, const std::string& url,
                                     bool last_resort);
  std::optional<Pause> pause_of(const std::string& key);
  void pause(const std::string& key, Pause pause);

  const Live<OriginSettings>& settings_;
  Accounting& accounting_;
  Redirects redirects_;
  EventLoops ftp_loops_{2};  // libcurl blocks for a round trip when an FTP transfer ends
  std::mutex mutex_;
  std::map<std::string, Pause> pauses_;
};

}  // namespace tiercache
