#include "cachenode/store/history.h"

#include "common/units.h"

namespace tiercache::store {
namespace {

constexpr size_t kPartSize = 256 * kKiB;

std::string key_of(uint64_t part) {
  std::string key = "h";
  if (part > 0) append_number(key, part);
  return key;
}

}  // namespace

std::string load_history(const Database& database) {
  std::string history;
  for (uint64_t part = 0;; ++part) {
    const std::string bytes = *database.get(key_of(part), /*may_block=*/true);
    if (bytes.empty()) return history;
    history += bytes;
  }
}

Status save_history(Database& database, std::string_view history) {
  for (uint64_t part = 0;; ++part) {
    const std::string_view bytes = history.substr(0, kPartSize);
    history.remove_prefix(bytes.size());
    if (bytes.empty() && database.get(key_of(part), /*may_block=*/true)->empty()) return {};
    database.put(key_of(part), std::string(bytes));
    if (Status committed = database.commit(); !committed) return committed;
  }
}

}  // namespace tiercache::store
