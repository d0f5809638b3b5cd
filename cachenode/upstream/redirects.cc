#include "cachenode/upstream/redirects.h"

#include <algorithm>
#include <initializer_list>

#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kMostChains = 256;
constexpr size_t kLargestChain = 16 << 10;

bool is_part_of_signature(const std::string& key) {
  const auto any = [](std::initializer_list<std::string_view> words, auto matches) {
    return std::any_of(words.begin(), words.end(), matches);
  };
  return any({"signature", "token", "credential", "accesskey", "accessid", "x-amz-", "x-goog-"},
             [&](auto part) { return key.find(part) != key.npos; }) ||
         any({"expires", "policy", "key-pair-id", "jwt", "hmac", "auth", "auth_key",
              // Azure's shared access signatures.
              "sig", "se", "st", "sp", "spr", "sr", "sv", "ske", "skoid", "sks", "skt", "sktid",
              "skv"},
             [&](auto whole) { return key == whole; });
}

size_t size_of(const Redirects::Chain& chain) {
  size_t size = chain.target.target.size();
  for (const Headers& reply : chain.replies) {
    for (const Header& field : reply) size += sizeof field + field.name.size() + field.value.size();
  }
  return size;
}

}  // namespace

std::string without_signature(const Url& url) {
  const std::string text = url.str();
  if (!has_signed_query(text)) return text;
  const size_t mark = text.find('?');
  std::string kept = text.substr(0, mark);
  for (const std::string_view parameter : split(std::string_view(text).substr(mark + 1), '&')) {
    if (is_part_of_signature(to_lower(parameter.substr(0, parameter.find('='))))) continue;
    kept.append(kept.size() == mark ? "?" : "&").append(parameter);
  }
  return kept;
}

void Redirects::remember(const std::string& version, Chain chain) {
  if (size_of(chain) > kLargestChain) return;
  const std::lock_guard lock(mutex_);
  if (chains_.insert_or_assign(version, std::move(chain)).second) versions_.push_back(version);
  if (versions_.size() <= kMostChains) return;
  chains_.erase(versions_.front());
  versions_.pop_front();
}

std::optional<Redirects::Chain> Redirects::recall(const std::string& version) const {
  const std::lock_guard lock(mutex_);
  const auto found = chains_.find(version);
  return found == chains_.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace tiercache
