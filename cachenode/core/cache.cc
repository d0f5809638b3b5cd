#include "cachenode/core/cache.h"

#include <algorithm>

#include "cachenode/core/core.h"
#include "cachenode/core/lookup.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kLargestPage = kMiB;

Binding without_secrets(Binding binding) {
  binding.headers = {};
  binding.vary.clear();
  binding.source.clear();
  return binding;
}

}  // namespace

void remove_cache_headers(Request& request) {
  request.headers.erase_if([&, personal = has_credentials(request.headers)](const Header& field) {
    const std::string_view name = field.name;
    if (personal && (iequals(name, "If-None-Match") || iequals(name, "If-Modified-Since"))) {
      return false;
    }
    return iequals(name, "Host") || iequals(name, "Expect") ||
           (request.is_read() && (istarts_with(name, "If-") || iequals(name, "Range") ||
                                  iequals(name, "Accept-Encoding")));
  });
}

ByteRange Reply::extent(const RangeSpec& range) const {
  if (!size) return kEverything;
  return binding->status == 200 ? range.within(*size) : ByteRange{0, *size};
}

Core::Core(Cache::Options options, store::Store& store, Upstream& upstream, DiskPool& disk,
           Accounting& accounting)
    : options(std::move(options)),
      store(store),
      upstream(upstream),
      disk(disk),
      accounting(accounting),
      names(store, disk, this->options.name_memory),
      repositories(store),
      fills(*this),
      hasher(store, names, accounting) {}

Task<Result<Answer>> Core::ask(Request request) {
  request.path.push_back(options.node_id);
  ++questions;
  const std::shared_ptr<void> counted(nullptr, [this](void* /*nothing*/) { --questions; });
  request.allowance = std::min(allowance(), Fill::kReadAhead);
  co_return co_await upstream.open(request);
}

uint64_t Core::allowance() const {
  if (store.short_of_memory()) return kBlockSize;
  const uint64_t transfers = std::max<size_t>(fills.count() + questions, 1);
  uint64_t total = options.max_fills * kBlockSize / 2;
  // What is on its way crosses the link at full speed.
  if (const uint64_t rate = pacer.rate()) total = std::min(total, rate / 2);
  return std::max(total / transfers, kBlockSize);
}

Variant Core::adopt(NameEntry& entry, const Answer& answer, store::ObjectPtr object,
                    uint64_t generation) {
  // A head alone is of use only if the bytes can be fetched to match it.
  const bool usable = answer.body || answer.unchanged || answer.binding.ranged;
  if (answer.binding.uncacheable || !usable) return {};
  Binding binding = answer.binding;
  // A cookie is for the client that it was sent to.
  binding.headers.erase("Set-Cookie");
  const Variant before = entry.newest();
  Variant bound = entry.bind(std::move(binding), std::move(object), generation);
  if (!bound || (before && before.object == bound.object)) return bound;
  if (is_content_id(entry.name())) names.note_fetched_by_id(entry.name(), *bound.object);
  if (options.guard_repositories && bound.binding->status == 200)
    repositories.changed(entry.name());
  const Binding& named = *bound.binding;
  if (named.shareable && named.size && named.version != entry.name()) {
    names.bind_unseen(named.version, binding_for_content_id(named.version, *named.size),
                      bound.object);
  }
  return bound;
}

Cache::Cache(Options options, store::Store& store, Upstream& upstream, DiskPool& disk,
             Accounting& accounting)
    : core_(std::make_unique<Core>(std::move(options), store, upstream, disk, accounting)) {}

Cache::~Cache() = default;

Task<Result<Reply>> Cache::open(Request request) {
  const auto& path = request.path;
  if (path.size() >= kLongestPath || std::count(path.begin(), path.end(), options().node_id) > 0) {
    core_->accounting.count(Event::kLoops);
    co_return Error{Fault::kLoop, "the request has already passed through " + options().node_name};
  }
  // Credentials and changes are for the host that they were addressed to.
  if (!options().mirrors.empty() && request.is_read() && !has_credentials(request.headers)) {
    options().mirrors.to_primary(request.name);
  }
  Lookup lookup(*core_, std::make_shared<const Request>(std::move(request)));
  co_return co_await lookup.run();
}

// A token is "COUNT NAME": a name without its query, which may be a secret, and how many entries
// from there on have been listed.
Task<Result<Cache::Page>> Cache::list(std::string prefix, std::string token, size_t limit) {
  const size_t space = token.find(' ');
  std::string stem = token.substr(space + 1);
  const auto listed = token.empty() ? 0 : parse_unsigned(token.substr(0, space));
  if (!listed) co_return invalid("the page token is not one that a node gave");
  prefix.erase(
      std::min(prefix.find('?'), prefix.size()));  // or a query could be guessed by letters
  Page page;
  std::function<void()> work = [&] {
    uint64_t to_skip = *listed;
    uint64_t since_stem = 0;
    size_t bytes = 0;
    core_->names.scan(prefix, std::string(stem), [&](const NameEntry& entry) {
      const std::string& name = entry.name();
      const Variant variant = entry.newest();
      if (!variant) return true;
      // Content IDs sort after every URL, and are only other names for the same objects.
      if (is_content_id(name) && !is_content_id(prefix)) return false;
      if (page.entries.size() >= limit || bytes > kLargestPage) {
        page.next_token = std::to_string(since_stem) + " " + stem;
        return false;
      }
      if (name.find('?') == name.npos) {
        stem = name;
        since_stem = 0;
      }
      ++since_stem;
      const uint64_t held = variant.object->held();
      if (to_skip > 0) {
        --to_skip;
      } else if (variant.binding->status == 200 && (held > 0 || variant.binding->size == 0)) {
        page.entries.push_back({redacted(name), without_secrets(*variant.binding), held,
                                variant.object->saved(), variant.object->pinned()});
        bytes += name.size();
      }
      return true;
    });
  };
  co_await core_->disk.run(std::move(work));
  co_return page;
}

const Cache::Options& Cache::options() const { return core_->options; }
Accounting& Cache::accounting() const { return core_->accounting; }
bool Cache::short_of_memory() const { return core_->store.short_of_memory(); }
size_t Cache::active_fills() const { return core_->fills.count(); }

}  // namespace tiercache
