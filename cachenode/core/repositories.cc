#include "cachenode/core/repositories.h"

#include <algorithm>
#include <array>

#include "common/text.h"

namespace tiercache {
namespace {

constexpr const char* kRecordKey = "repositories";
constexpr size_t kMostRepositories = 1024;
constexpr auto npos = std::string_view::npos;

template <size_t N>
bool one_of(std::string_view word, const std::string_view (&words)[N]) {
  return std::find(std::begin(words), std::end(words), word) != std::end(words);
}

bool is_immutable(std::string_view name) { return name.find("/by-hash/") != npos; }

}  // namespace

std::optional<RepositoryIndex> repository_index(std::string_view name) {
  name = name.substr(0, name.find('?'));
  const std::string_view folder = name.substr(0, name.rfind('/') + 1);
  const std::string_view file = name.substr(folder.size());
  const std::string_view stem = file.substr(0, file.find('.'));
  if (const size_t dists = folder.find("/dists/"); dists != npos) {
    const bool top = file == "InRelease" || file == "Release";
    const bool listed = one_of(stem.substr(0, stem.find('-')),
                               {"Release", "Packages", "Sources", "Contents", "Index",
                                "Translation", "Components", "Commands", "icons"});
    if (top || listed) return RepositoryIndex{folder.substr(0, dists + 1), top};
  }
  if (folder.ends_with("/repodata/") && stem == "repomd") {
    return RepositoryIndex{folder.substr(0, folder.size() - 9), file == "repomd.xml"};
  }
  const std::string_view suffix = file.substr(stem.size());
  const bool signature = one_of(suffix, {".gpg", ".asc", ".sign", ".sig"});
  if (one_of(stem, {"InRelease", "Release", "Packages", "Sources", "APKINDEX", "repodata",
                    "SHA256SUMS", "SHA512SUMS"}) &&
      (signature || one_of(suffix, {"", ".gz", ".xz", ".bz2", ".zst", ".lz4", ".tar.gz", ".json",
                                    ".json.zst", ".json.bz2"}))) {
    return RepositoryIndex{folder, !signature};
  }
  return std::nullopt;
}

Repositories::Repositories(store::Store& store) : store_(store) {
  Changes changes;
  const std::string record = *store.record(kRecordKey, true);
  for (const auto line : split(record, '\n')) {
    const size_t space = line.find(' ');
    if (const auto millis = parse_unsigned(line.substr(0, space))) {
      changes.emplace(line.substr(space + 1), Time(Millis(*millis)));
    }
  }
  publish(std::move(changes));
}

void Repositories::publish(Changes changes) {
  changes_ = std::make_shared<const Changes>(std::move(changes));
  current_ = changes_.get();
}

void Repositories::changed(std::string_view name) {
  const auto index = repository_index(name);
  if (!index || !index->top) return;
  const std::lock_guard lock(mutex_);
  Changes changes = *changes_;
  changes[std::string(index->root)] = now();
  if (changes.size() > kMostRepositories) {
    changes.erase(
        std::min_element(changes.begin(), changes.end(),
                         [](const auto& a, const auto& b) { return a.second < b.second; }));
  }
  std::string record;
  for (const auto& [root, time] : changes) {
    record += std::to_string(time.time_since_epoch().count()) + " " + root + "\n";
  }
  store_.put_record(kRecordKey, {}, record);
  publish(std::move(changes));
}

Time Repositories::confirm_since(std::string_view name) const {
  if (repository_index(name)) return Time::max();
  thread_local std::shared_ptr<const Changes> changes;
  if (changes.get() != current_) {
    const std::lock_guard lock(mutex_);
    changes = changes_;
  }
  Time since{};
  if (changes->empty() || is_immutable(name)) return since;
  for (size_t slash = name.find('/', 8); slash != npos; slash = name.find('/', slash + 1)) {
    const auto found = changes->find(name.substr(0, slash + 1));
    if (found != changes->end()) since = std::max(since, found->second);
  }
  return since;
}

}  // namespace tiercache
