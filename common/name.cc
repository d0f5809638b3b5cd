#include "common/name.h"

#include <curl/curl.h>

#include <algorithm>
#include <array>
#include <memory>

#include "common/text.h"

namespace tiercache {
namespace {

using CurlUrl = std::unique_ptr<CURLU, void (*)(CURLU*)>;

struct IdForm {
  std::string_view prefix;
  size_t length;
  bool base32;
};
constexpr std::array<IdForm, 5> kIdForms{{{"sha256:", 64, false},
                                          {"ver:", 32, false},
                                          {"urn:sha1:", 32, true},
                                          {"urn:btih:", 40, false},
                                          {"urn:btih:", 64, false}}};

uint16_t default_port(std::string_view scheme) {
  if (scheme == "http") return 80;
  if (scheme == "https") return 443;
  return scheme == "ftp" ? 21 : 0;
}

std::optional<std::string> part(const CurlUrl& url, CURLUPart which, unsigned flags = 0) {
  char* text = nullptr;
  if (curl_url_get(url.get(), which, &text, flags) != CURLUE_OK) return std::nullopt;
  std::string copy = text;
  curl_free(text);
  return copy;
}

// People type spaces and bytes beyond ASCII, and some servers put them in Location.
bool may_stand_in_url(char c) { return c != ' ' && static_cast<unsigned char>(c) < 0x80; }

Result<Url> parse_url(const std::string& base, std::string_view text) {
  const auto malformed = [&](std::string_view why) {
    return invalid(quoted(redacted(text)) + " is not a usable URL: " + std::string(why));
  };
  const std::string encoded = percent_encoded(text.substr(0, text.find('#')), may_stand_in_url);
  if (encoded.size() > kMaxNameLength) return malformed("it is longer than 8192 bytes");
  if (std::any_of(text.begin(), text.end(), [](unsigned char c) { return c < ' ' || c == 127; })) {
    return malformed("it has a control character");
  }
  const CurlUrl parsed(curl_url(), curl_url_cleanup);
  if (!base.empty()) curl_url_set(parsed.get(), CURLUPART_URL, base.c_str(), 0);
  if (const auto code = curl_url_set(parsed.get(), CURLUPART_URL, encoded.c_str(), 0)) {
    return malformed(code == CURLUE_BAD_SCHEME ? "it must start with http://, https:// or ftp://"
                                               : curl_url_strerror(code));
  }
  Url url;
  url.scheme = part(parsed, CURLUPART_SCHEME).value_or("");
  if (default_port(url.scheme) == 0) return malformed("only http, https and ftp are supported");
  url.host = to_lower(part(parsed, CURLUPART_HOST).value_or(""));
  if (url.host.starts_with('[')) url.host = url.host.substr(1, url.host.size() - 2);
  if (url.host.empty() ||
      url.host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_:") != url.host.npos) {
    return malformed("its host is not an ASCII name or address");
  }
  url.port = static_cast<uint16_t>(
      parse_unsigned(part(parsed, CURLUPART_PORT).value_or("")).value_or(default_port(url.scheme)));
  url.target = part(parsed, CURLUPART_PATH).value_or("/");
  if (const auto query = part(parsed, CURLUPART_QUERY)) url.target += "?" + *query;
  if (const auto user = part(parsed, CURLUPART_USER, CURLU_URLDECODE)) {
    url.credentials = *user + ":" + part(parsed, CURLUPART_PASSWORD, CURLU_URLDECODE).value_or("");
  }
  return url;
}

}  // namespace

Result<Url> Url::parse(std::string_view text) { return parse_url("", text); }

Result<Url> Url::resolve(std::string_view reference) const { return parse_url(str(), reference); }

std::optional<Url> Url::follow(std::string_view reference) const {
  auto url = resolve(reference);
  if (!url || (url->scheme != "https" && url->scheme != scheme)) return std::nullopt;
  return *std::move(url);
}

std::string Url::origin() const {
  std::string text = scheme + "://" + (host.find(':') == host.npos ? host : "[" + host + "]");
  if (port != default_port(scheme)) text += ":" + std::to_string(port);
  return text;
}

Result<Name> Name::parse(std::string_view text) {
  bool meant_as_id = false;
  for (const IdForm& form : kIdForms) {
    if (!istarts_with(text, form.prefix)) continue;
    meant_as_id = true;
    std::string digits = to_lower(text.substr(form.prefix.size()));
    const char* alphabet = form.base32 ? "abcdefghijklmnopqrstuvwxyz234567" : "0123456789abcdef";
    if (digits.size() != form.length || digits.find_first_not_of(alphabet) != digits.npos) continue;
    if (form.base32) {
      for (char& c : digits) c = c >= 'a' ? static_cast<char>(c - 32) : c;
    }
    return Name{std::string(form.prefix) + digits};
  }
  if (meant_as_id)
    return invalid(quoted(text) + " has the wrong length or digits for a content ID");
  auto url = Url::parse(text);
  if (!url) return url.error();
  return Name{url->str(), url->credentials};
}

bool is_content_id(std::string_view name) {
  return std::any_of(kIdForms.begin(), kIdForms.end(),
                     [&](const IdForm& form) { return name.starts_with(form.prefix); });
}

std::string sha256_name(std::string_view digest) { return "sha256:" + to_hex(digest); }

std::string sha1_name(std::string_view digest) {
  std::string name = "urn:sha1:";
  unsigned bits = 0;
  unsigned count = 0;
  for (const char byte : digest) {
    bits = bits << 8 | static_cast<uint8_t>(byte);
    for (count += 8; count >= 5; count -= 5)
      name += "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"[bits >> (count - 5) & 31];
  }
  return name;
}

bool has_signed_query(std::string_view url) {
  const size_t mark = url.find('?');
  if (mark == std::string_view::npos) return false;
  for (const auto parameter : split(url.substr(mark + 1), '&')) {
    const std::string key = to_lower(parameter.substr(0, parameter.find('=')));
    for (const char* word : {"signature", "token", "credential", "secret", "password", "auth"}) {
      if (key.find(word) != key.npos) return true;
    }
    if (key == "sig" || key == "jwt" || key == "hmac" || key == "expires" || key.ends_with("key")) {
      return true;
    }
  }
  return false;
}

std::string redacted(std::string_view url) {
  std::string safe(url);
  if (has_signed_query(url)) safe = safe.substr(0, safe.find('?')) + "?...";
  if (const size_t scheme = safe.find("://"); scheme != safe.npos) {
    const size_t host = scheme + 3;
    const size_t at = safe.rfind('@', safe.find_first_of("/?", host));
    if (at != safe.npos && at >= host) safe.erase(host, at + 1 - host);
  }
  return safe;
}

}  // namespace tiercache
