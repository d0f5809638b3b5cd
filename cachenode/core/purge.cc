#include "cachenode/core/purge.h"

#include <algorithm>
#include <mutex>

#include "cachenode/core/core.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache {
namespace {

// Empty unless it is a permanent redirect, whose target is cached under a name of its own.
std::string redirect_target(const std::string& name, const Binding& binding) {
  if (!is_permanent_redirect(binding.status)) return "";
  const auto from = Url::parse(name);
  const auto to = from ? from->resolve(binding.headers.get("Location")) : from;
  return to ? to->str() : "";
}

// A request with credentials keeps a mirror's name, and any other takes the primary's.
std::vector<std::string> spellings(const Core& core, const std::string& name) {
  std::string primary = name;
  core.options.mirrors.to_primary(primary);
  return primary == name ? std::vector{name} : std::vector{name, primary};
}

}  // namespace

Result<Pattern> Pattern::parse(std::string_view text, bool exact) {
  std::string given(trim(text));
  if (!exact && (given == "*" || iequals(given, "urn:btih:*")))
    return Pattern{to_lower(given.substr(0, given.size() - 1)), true};
  if (given.find('#') != given.npos) given.erase(given.find('#'));
  bool is_prefix = !exact && (given.ends_with('*') || given.ends_with('/'));
  if (is_prefix && given.ends_with('*')) given.pop_back();
  if (has_signed_query(given) || given.ends_with("?...")) {
    given.erase(given.find('?') + 1);
    is_prefix = true;
  }
  // Or a prefix that ends in a dot or a question mark would lose it, and match far more.
  const size_t host = given.find("://");
  const bool guarded =
      is_prefix && host != given.npos && given.find_first_of("/?", host + 3) != given.npos;
  auto name = Name::parse(given);
  if (name && guarded) name = Name::parse(given + "x");
  if (!name) return name.error();
  if (is_prefix && is_content_id(name->text)) return invalid("only URLs have prefixes");
  if (guarded) name->text.pop_back();
  return Pattern{std::move(name->text), is_prefix};
}

void Purged::retire(const std::string& name, const std::vector<Variant>& variants,
                    bool follow_redirects) {
  const auto note = [&](const std::string& alias) {
    if (!alias.empty() && alias != name && aliases.size() <= kMostAliases &&
        !has_signed_query(alias) &&
        std::find(aliases.begin(), aliases.end(), alias) == aliases.end()) {
      aliases.push_back(alias);
    }
  };
  for (const Variant& variant : variants) {
    const Binding& binding = *variant.binding;
    if (follow_redirects) note(redirect_target(name, binding));
    if (binding.shareable && binding.status == 200) {
      note(binding.version);
      note(binding.digest);
    }
    static std::mutex counting;  // one purge may arrive over two links at once
    const std::lock_guard lock(counting);
    if (variant.object->retired()) continue;
    ++objects;
    bytes += variant.object->held();
    core_.store.retire(variant.object);
  }
}

void Purged::remove(const Pattern& pattern) {
  for (const std::string& text : spellings(core_, pattern.text)) {
    if (!pattern.is_prefix) {
      retire(text, core_.names.load_blocking(text)->release(), true);
      continue;
    }
    // A name that upstream is being asked about is among these.
    for (const NameRef& entry : core_.names.in_memory(text))
      retire(entry->name(), entry->release(), false);
    core_.names.scan(text, "", [&](const NameEntry& entry) {
      retire(entry.name(), entry.variants(), false);
      return true;
    });
  }
}

void Purged::remove_fetched_by_id() {
  for (const std::string& name : core_.names.fetched_by_id()) remove({name});
}

uint64_t unpin(Core& core, const Pattern& pattern) {
  uint64_t count = 0;
  for (std::string name : spellings(core, pattern.text)) {
    // Pinning a name also pins where it redirects to.
    while (const uint64_t found = core.store.unpin(name, pattern.is_prefix)) {
      count += found;
      const Variant held = pattern.is_prefix ? Variant() : core.names.load_blocking(name)->newest();
      if (held) name = redirect_target(name, *held.binding);
    }
  }
  core.store.commit();
  return count;
}

}  // namespace tiercache
