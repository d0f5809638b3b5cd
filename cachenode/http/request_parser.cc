#include "cachenode/http/request_parser.h"

// clang-format off
#include <utility>
#include <boost/beast/http/basic_parser.hpp>
// clang-format on

#include <algorithm>

#include "common/range.h"
#include "common/text.h"

namespace tiercache::http {
namespace {

namespace beast = boost::beast;
using beast::error_code;

std::string_view view(beast::string_view text) { return {text.data(), text.size()}; }

// The length of the head, 0 if it is incomplete, or npos if a line ends in a bare LF.
size_t head_length(std::string_view input) {
  for (size_t end = input.find('\n'); end != input.npos; end = input.find('\n', end + 1)) {
    if (end == 0 || input[end - 1] != '\r') return input.npos;
    if (end >= 3 && input[end - 2] == '\n') return end + 1;
  }
  return 0;
}

std::optional<Malformed> check_framing(const RequestHead& head) {
  size_t hosts = 0;
  size_t lengths = 0;
  size_t codings = 0;
  for (const Header& field : head.headers) {
    hosts += iequals(field.name, "Host") ? 1 : 0;
    if (iequals(field.name, "Content-Length")) {
      ++lengths;
      if (parse_unsigned(field.value).value_or(kNoEnd) >= kNoEnd)
        return Malformed{400, "Content-Length is not a number"};
    } else if (iequals(field.name, "Transfer-Encoding")) {
      ++codings;
      if (!iequals(field.value, "chunked"))
        return Malformed{400, "the only transfer coding is chunked"};
    }
  }
  if (lengths + codings > 1 || (codings > 0 && !head.is_1_1))
    return Malformed{400, "the length of the body is ambiguous"};
  if (hosts > 1 || (hosts == 0 && head.is_1_1))
    return Malformed{400, "a request needs exactly one Host header"};
  return std::nullopt;
}

}  // namespace

class RequestParser::Beast final : public beast::http::basic_parser<true> {
 public:
  explicit Beast(RequestHead& head) : head(&head) {
    header_limit(kLargestRequestHead);
    body_limit(kNoEnd);
  }

  RequestHead* head;  // null once it is complete, so that trailers are dropped
  std::string_view piece;

 private:
  void on_request_impl(beast::http::verb /*verb*/, beast::string_view method,
                       beast::string_view target, int version, error_code& /*error*/) override {
    head->method = view(method);
    head->target = view(target);
    head->is_1_1 = version >= 11;
  }
  void on_field_impl(beast::http::field /*field*/, beast::string_view name,
                     beast::string_view value, error_code& /*error*/) override {
    if (head) head->headers.add(view(name), view(value));
  }
  size_t on_body_impl(beast::string_view body, error_code& /*error*/) override {
    piece = view(body);
    return body.size();
  }
  size_t on_chunk_body_impl(uint64_t /*left*/, beast::string_view body,
                            error_code& error) override {
    return on_body_impl(body, error);
  }
  void on_response_impl(int, beast::string_view, int, error_code&) override {}
  void on_header_impl(error_code&) override {}
  void on_body_init_impl(const boost::optional<uint64_t>&, error_code&) override {}
  void on_chunk_header_impl(uint64_t, beast::string_view, error_code&) override {}
  void on_finish_impl(error_code&) override {}
};

RequestParser::RequestParser() : parser_(std::make_unique<std::optional<Beast>>()) {}
RequestParser::~RequestParser() = default;

bool RequestParser::parse_head(std::string_view& input, RequestHead& head) {
  while (input.starts_with("\r\n")) input.remove_prefix(2);
  if (error_) return false;
  const size_t length = head_length(input.substr(0, kLargestRequestHead));
  if (length == input.npos) error_ = {400, "a line ends without a carriage return"};
  if (length == 0 && input.size() >= kLargestRequestHead)
    error_ = {431, "the request's head is longer than 32 KiB"};
  if (length == 0 || error_) return false;

  head = {};
  head.headers.reserve(8);
  Beast& parser = parser_->emplace(head);
  error_code error;
  const size_t used = parser.put(boost::asio::buffer(input.data(), length), error);
  parser.head = nullptr;
  if (error || used != length || !parser.is_header_done()) {
    error_ = {error == beast::http::error::bad_version ? 505U : 400U,
              "malformed request: " + error.message()};
    return false;
  }
  input.remove_prefix(length);
  error_ = check_framing(head);
  head.keep_alive = parser.keep_alive();
  head.has_body = !parser.is_done();
  if (const auto size = parser.content_length()) head.body_size = *size;
  return !error_;
}

std::string_view RequestParser::parse_body(std::string_view& input) {
  Beast& parser = **parser_;
  parser.piece = {};
  while (!error_ && !parser.is_done() && parser.piece.empty() && !input.empty()) {
    error_code error;
    input.remove_prefix(parser.put(boost::asio::buffer(input.data(), input.size()), error));
    if (error == beast::http::error::need_more && input.size() < kLargestRequestHead) break;
    if (error) error_ = {400, "malformed body: " + error.message()};
  }
  return parser.piece;
}

bool RequestParser::done() const { return !error_ && *parser_ && (*parser_)->is_done(); }

}  // namespace tiercache::http
