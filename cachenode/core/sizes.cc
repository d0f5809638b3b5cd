#include "cachenode/core/sizes.h"

#include <mutex>

#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kMostFilesOfOneSize = 64;

std::string record_key(uint64_t size) { return "size " + std::to_string(size); }

}  // namespace

void index_by_size(store::Store& store, const store::Object& file) {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  std::vector<store::ObjectId> ids{file.id()};
  for (const store::ObjectPtr& known : files_of_size(store, *file.size())) {
    if (known.get() != &file && ids.size() < kMostFilesOfOneSize) ids.push_back(known->id());
  }
  std::string record;
  for (const store::ObjectId id : ids) record += std::to_string(id) + " ";
  store.put_record(record_key(*file.size()), ids, record);
}

std::vector<store::ObjectPtr> files_of_size(store::Store& store, uint64_t size) {
  std::vector<store::ObjectPtr> files;
  const std::string record = *store.record(record_key(size), true);
  for (const std::string_view id : split(record, ' ')) {
    if (auto file = store.find(parse_unsigned(id).value_or(0))) files.push_back(std::move(file));
  }
  return files;
}

}  // namespace tiercache
