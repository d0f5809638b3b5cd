#include "cachenode/p2p/net/plain_http.h"

#include <netdb.h>

#include "common/text.h"

namespace tiercache::p2p {

Match match_http(std::string_view opening) {
  const Match method =
      std::max(match_signature(opening, "GET /"), match_signature(opening, "HEAD /"));
  if (method != Match::kYes) return method;
  const size_t head_end = opening.find("\r\n\r\n");
  if (head_end == opening.npos)
    return opening.size() < kLongestOpening ? Match::kNeedMore : Match::kNo;
  const std::string head = to_lower(opening.substr(0, head_end));
  for (const char* field : {"\nupgrade:", "\nauthorization:"}) {
    if (head.find(field) != head.npos) return Match::kNo;
  }
  const std::string_view line = opening.substr(0, opening.find("\r\n"));
  return line.ends_with(" HTTP/1.1") || line.ends_with(" HTTP/1.0") ? Match::kYes : Match::kNo;
}

bool host_leads_to(std::string_view opening, const IpAddress& server) {
  constexpr std::string_view kField = "Host:";
  std::string host;
  for (const std::string_view line : split(opening.substr(0, opening.find("\r\n\r\n")), '\n')) {
    if (istarts_with(line, kField)) host = trim(line.substr(kField.size()));
  }
  if (host.empty()) return true;
  Result<HostPort> origin = HostPort::parse(host);
  if (!origin) origin = HostPort::parse(host + ":80");
  if (!origin) return false;
  if (const auto literal = IpAddress::parse(origin->host)) return literal == server;
  const addrinfo hints{.ai_family = server.is_v4() ? AF_INET : AF_INET6,
                       .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (getaddrinfo(origin->host.c_str(), nullptr, &hints, &first) != 0) return false;
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  for (const addrinfo* found = first; found; found = found->ai_next) {
    if (IpAddress::of(*found->ai_addr) == server) return true;
  }
  return false;
}

}  // namespace tiercache::p2p
