// One attempt at one URL, for each protocol that origins speak.
#pragma once

#include "cachenode/core/accounting.h"
#include "cachenode/core/upstream.h"
#include "cachenode/upstream/origin_settings.h"
#include "cachenode/upstream/redirects.h"
#include "common/name.h"

namespace tiercache {

struct OriginCall {
  const OriginSettings& settings;
  Accounting& accounting;
  Redirects& redirects;
  const Request& request;
  Url url;  // the name, or a mirror's copy
};

// Both keep Upstream::open's contract, whatever the server does.
Task<Result<Answer>> fetch_http(const OriginCall& call);
Task<Result<Answer>> fetch_ftp(const OriginCall& call);

// The content ID of the version that a binding's source, validators and size describe.
std::string derived_version(const std::string& name, const Binding& binding);
// A content ID for bytes that nothing identifies but the one transfer that brings them.
std::string unique_version();
// An answer that this node makes for the origin, with an empty body.
Answer bare_answer(const OriginCall& call, unsigned status, Headers headers);

}  // namespace tiercache
