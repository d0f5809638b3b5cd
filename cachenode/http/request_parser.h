// Parses HTTP/1.1 requests, and refuses any whose framing two readers could take differently.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "cachenode/core/headers.h"

namespace tiercache::http {

inline constexpr size_t kLargestRequestHead = 32 << 10;

struct RequestHead {
  std::string method;
  std::string target;
  bool is_1_1 = true;
  bool keep_alive = true;
  Headers headers;
  bool has_body = false;
  std::optional<uint64_t> body_size;
};

// A request that must be answered with `status`, after which the connection closes.
struct Malformed {
  unsigned status = 400;
  std::string reason;
};

// Parses one request after another. Each call consumes what it can from the front of `input`.
class RequestParser {
 public:
  RequestParser();
  ~RequestParser();

  // True once `head` is complete. `input` must hold all of a head before any of it is consumed.
  bool parse_head(std::string_view& input, RequestHead& head);
  // The next piece of the body, which points into `input`; empty if more input is needed.
  std::string_view parse_body(std::string_view& input);
  // Whether all of the current request has been parsed.
  bool done() const;
  // Once set, nothing more is parsed.
  const std::optional<Malformed>& error() const { return error_; }

 private:
  class Beast;

  std::unique_ptr<std::optional<Beast>> parser_;
  std::optional<Malformed> error_;
};

}  // namespace tiercache::http
