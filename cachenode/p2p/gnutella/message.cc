#include "cachenode/p2p/gnutella/message.h"

#include <algorithm>

#include "common/name.h"
#include "common/text.h"

namespace tiercache::p2p::gnutella {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr size_t kSha1Digits = 32;
constexpr size_t kLongestFastTrackHash = 128;

// `prefix`, some digits, and `then`.
Match match_indexed(std::string_view opening, std::string_view prefix, char then) {
  if (const Match match = match_signature(opening, prefix); match != Match::kYes) return match;
  const size_t end = opening.find_first_not_of("0123456789", prefix.size());
  if (end == npos) return opening.size() < prefix.size() + 20 ? Match::kNeedMore : Match::kNo;
  return end > prefix.size() && opening[end] == then ? Match::kYes : Match::kNo;
}

std::string sha1_urn(std::string_view text) {
  std::string urn(trim(text));
  for (size_t at = 0; (at = to_lower(urn).find("%3a")) != npos;) urn.replace(at, 3, ":");
  constexpr std::string_view kBitprint = "urn:bitprint:";
  if (istarts_with(urn, kBitprint)) urn = "urn:sha1:" + urn.substr(kBitprint.size(), kSha1Digits);
  const Result<Name> name = istarts_with(urn, "urn:sha1:") ? Name::parse(urn) : Result<Name>();
  return name ? name->text : "";
}

}  // namespace

Match identify(Network network, std::string_view opening) {
  if (network == Network::kFastTrack)
    return std::max(match_signature(opening, "GET /.hash="), match_signature(opening, "GIVE "));
  return std::max({match_signature(opening, "GET /uri-res/"),
                   match_signature(opening, "HEAD /uri-res/"),
                   match_indexed(opening, "GET /get/", '/'), match_indexed(opening, "GIV ", ':'),
                   match_signature(opening, "PUSH guid:")});
}

size_t head_length(std::string_view text) {
  for (size_t at = text.find('\n'); at != npos; at = text.find('\n', at + 1)) {
    if (text.substr(at).starts_with("\n\n")) return at + 2;
    if (text.substr(at).starts_with("\n\r\n")) return at + 3;
  }
  return 0;
}

Head Head::parse(std::string_view text) {
  Head head;
  std::vector<Header> fields;
  for (bool first = true; !text.empty(); first = false) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    const size_t colon = line.find(':');
    if (first) {
      head.start = trim(line);
    } else if ((line.starts_with(' ') || line.starts_with('\t')) && !fields.empty()) {
      fields.back().value.append(" ").append(trim(line));
    } else if (colon != npos) {
      fields.push_back(
          {std::string(trim(line.substr(0, colon))), std::string(line.substr(colon + 1))});
    }
  }
  for (const Header& field : fields) head.fields.add(field.name, trim(field.value));
  return head;
}

std::string Head::compose() const {
  std::string text = start + "\r\n";
  for (const Header& field : fields)
    text.append(field.name).append(": ").append(field.value) += "\r\n";
  return text + "\r\n";
}

bool Head::is_push() const { return start.starts_with("GIV ") || start.starts_with("PUSH "); }

bool Head::keeps_alive() const {
  const std::string connection = to_lower(fields.get("Connection"));
  return start.find("HTTP/1.1") != npos ? connection.find("close") == npos
                                        : connection.find("keep-alive") != npos;
}

bool Head::may_be_shared() const {
  const std::string control = to_lower(fields.joined("Cache-Control").value_or(""));
  return control.find("private") == npos && control.find("no-store") == npos;
}

unsigned Head::status() const {
  const auto words = split(start, ' ');
  if (words.size() < 2 || !words[0].starts_with("HTTP") || words[1].size() != 3) return 0;
  return parse_unsigned(words[1]).value_or(0);
}

std::optional<uint64_t> Head::content_length() const {
  const auto length = parse_unsigned(fields.joined("Content-Length").value_or(""));
  return length < kNoEnd && !fields.has("Transfer-Encoding") ? length : std::nullopt;
}

std::optional<http::ContentRange> Head::content() const {
  const auto length = content_length();
  if (!length || fields.has("Content-Encoding") || (status() != 200 && status() != 206))
    return std::nullopt;
  std::string range(fields.get("Content-Range"));
  if (range.empty() && status() == 200) return http::ContentRange{{0, *length}, length};
  std::replace(range.begin(), range.end(), '=', ' ');  // as early servents wrote it
  const auto content = http::parse_content_range(range);
  const bool sound = content && content->size && content->range.size() == *length &&
                     content->range.end <= *content->size && *content->size < kNoEnd;
  return sound ? content : std::nullopt;
}

std::optional<std::string> Head::requested_file() const {
  if (!start.starts_with("GET ")) return std::nullopt;
  const std::string_view target = std::string_view(start).substr(4, start.rfind(" HTTP") - 4);
  constexpr std::string_view kByUrn = "/uri-res/N2R?";
  constexpr std::string_view kByHash = "/.hash=";
  if (target.starts_with(kByUrn)) return sha1_urn(target.substr(kByUrn.size()));
  if (target.starts_with("/get/")) return content_urn();
  if (target.starts_with(kByHash) && target.size() <= kLongestFastTrackHash)
    return "fasttrack:" + std::string(target.substr(kByHash.size()));
  return std::nullopt;
}

std::string Head::content_urn() const {
  for (const char* field : {"X-Gnutella-Content-URN", "X-Content-URN"}) {
    const std::string list = fields.joined(field).value_or("");
    for (const std::string_view member : split(list, ',')) {
      if (std::string urn = sha1_urn(member); !urn.empty()) return urn;
    }
  }
  return "";
}

}  // namespace tiercache::p2p::gnutella
