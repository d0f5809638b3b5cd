#include "cachenode/http/targets.h"

#include <algorithm>

#include "common/text.h"

namespace tiercache::http {
namespace {

constexpr auto npos = std::string_view::npos;

// Whether some origin could read a segment of the path as "..".
bool climbs(std::string_view path) {
  std::string decoded = "/" + percent_decoded(path.substr(0, path.find('?'))) + "/";
  std::replace_if(
      decoded.begin(), decoded.end(), [](char c) { return c == '\\' || c == ';'; }, '/');
  return decoded.find("/../") != npos;
}

// True for most paths, and spares them the URL parser.
bool is_canonical(std::string_view path) {
  return path.size() < kMaxNameLength / 2 && !path.starts_with('.') && path.find("/.") == npos &&
         std::all_of(path.begin(), path.end(), [](char c) {
           return (to_lower(c) >= 'a' && to_lower(c) <= 'z') || (c >= '+' && c <= '9') ||
                  c == '_' || c == '~';
         });
}

Result<Target> named(std::string_view text, Target::Way way) {
  auto name = Name::parse(text);
  if (!name) return name.error();
  return Target{*std::move(name), way};
}

Result<Target> mounted(const Mount& mount, std::string_view target) {
  // "/debian" and "/debian?x" mean "/debian/".
  std::string_view rest = target.substr(mount.prefix.size() - 1);
  if (rest.starts_with('/')) rest.remove_prefix(1);
  Target result{{mount.url, mount.credentials}, Target::Way::kMount, &mount};
  result.name.text += rest;
  if (is_canonical(rest)) return result;
  if (climbs(rest)) return invalid("the path leads out of its mount");
  auto name = Name::parse(result.name.text);
  if (!name) return name.error();
  result.name.text = std::move(name->text);
  return result;
}

const Mount* longest_mount(const Ways& ways, std::string_view target) {
  const Mount* best = nullptr;
  for (const Mount& mount : ways.mounts) {
    const std::string_view stem(mount.prefix.data(), mount.prefix.size() - 1);
    const bool matches =
        target.starts_with(mount.prefix) || target.substr(0, target.find('?')) == stem;
    if (matches && (!best || mount.prefix.size() >= best->prefix.size())) best = &mount;
  }
  return best;
}

std::string gateway_path(std::string url) { return "/" + url.erase(url.find("://"), 2); }

}  // namespace

Result<Mount> Mount::parse(std::string_view text) {
  const size_t equals = text.find('=');
  if (equals == npos || !text.starts_with('/'))
    return invalid(quoted(redacted(text)) + " is not /PREFIX=URL");
  const auto url = Url::parse(trim(text.substr(equals + 1)));
  if (!url) return url.error();
  if (url->target.find('?') != npos) return invalid("the URL of a mount cannot have a query");
  Mount mount{std::string(trim(text.substr(0, equals))), url->str(), url->credentials};
  for (std::string* part : {&mount.prefix, &mount.url}) {
    if (!part->ends_with('/')) *part += '/';
  }
  return mount;
}

Result<Target> resolve_target(const Ways& ways, std::string_view target) {
  if (!target.starts_with('/')) {
    if (!ways.forward_proxy) return Error{Fault::kForbidden, "this node is not a forward proxy"};
    return named(target, Target::Way::kProxy);
  }
  const Mount* mount = longest_mount(ways, target);
  if (mount && mount->prefix != "/") return mounted(*mount, target);
  const std::string_view path = target.substr(1);
  if (is_content_id(path))
    return named(path.substr(0, path.find_first_of("/?")), Target::Way::kContentId);
  const size_t slash = path.find('/');
  const std::string_view first = path.substr(0, slash);
  if (slash != npos && first == "sha256" && (!mount || path.size() == slash + 65)) {
    const std::string_view digits = path.substr(slash + 1);
    return named("sha256:" + std::string(digits.substr(0, digits.find_first_of("/?"))),
                 Target::Way::kContentId);
  }
  if (slash != npos && ways.gateway && (first == "https" || first == "http" || first == "ftp")) {
    return named(std::string(first) + ":/" + std::string(path.substr(slash)),
                 Target::Way::kGateway);
  }
  if (mount) return mounted(*mount, target);
  return Error{Fault::kNotFound, "nothing is mounted at " + quoted(redacted(target))};
}

Result<Target> intercepted_target(const HostPort& destination, std::string_view host,
                                  std::string_view target) {
  if (!target.starts_with('/')) return named(target, Target::Way::kProxy);
  auto origin = HostPort::parse(host);
  if (!origin) origin = host.empty() ? destination : HostPort::parse(std::string(host) + ":80");
  if (!origin) return invalid("the Host header is malformed");
  origin->port = destination.port;
  return named("http://" + origin->str() + std::string(target), Target::Way::kProxy);
}

std::string location_for_client(const Target& target, std::string_view location,
                                bool has_credentials) {
  const bool mapped = target.way == Target::Way::kMount || target.way == Target::Way::kGateway;
  const Result<Url> base = mapped ? Url::parse(target.name.text) : Result<Url>();
  const Result<Url> url = base ? base->resolve(location) : base;
  // A relative path leads to the same place from either name, unless it climbs.
  const bool relative =
      !location.starts_with('/') && location.find(':') == npos && !climbs(location);
  if (!url || relative) return std::string(location);
  const std::string fragment(location.substr(std::min(location.find('#'), location.size())));
  const std::string absolute = url->str();
  if (target.way == Target::Way::kGateway) {
    if (has_credentials && url->origin() != base->origin()) return absolute + fragment;
    return gateway_path(absolute) + fragment;
  }
  if (absolute.starts_with(target.mount->url)) {
    return target.mount->prefix + absolute.substr(target.mount->url.size()) + fragment;
  }
  return location.find("://") != npos ? std::string(location) : absolute + fragment;
}

std::string cookie_for_client(const Target& target, std::string_view cookie) {
  const bool mapped = target.way == Target::Way::kMount || target.way == Target::Way::kGateway;
  const Result<Url> base = mapped ? Url::parse(target.name.text) : Result<Url>();
  if (!base) return std::string(cookie);
  const size_t end_of_value = std::min(cookie.find(';'), cookie.size());
  std::string confined(cookie.substr(0, end_of_value));
  for (const std::string_view attribute : split(cookie.substr(end_of_value), ';')) {
    const size_t equals = attribute.find('=');
    const std::string_view name = trim(attribute.substr(0, equals));
    if (!iequals(name, "Path")) {
      if (!iequals(name, "Domain")) confined.append("; ").append(attribute);
      continue;
    }
    const std::string_view path = trim(attribute.substr(equals + 1));
    if (!path.starts_with('/')) continue;  // the default is the request's own folder
    const std::string url = base->origin() + std::string(path);
    const Mount* mount = target.mount;
    confined += "; Path=" + (mount ? mount->prefix : gateway_path(url));
    if (mount && url.starts_with(mount->url)) confined += url.substr(mount->url.size());
  }
  return confined;
}

}  // namespace tiercache::http
