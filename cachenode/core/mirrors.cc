#include "cachenode/core/mirrors.h"

namespace tiercache {

void Mirrors::to_primary(std::string& name) const {
  const Group* best = nullptr;
  size_t longest = 0;
  for (const Group& group : groups_) {
    const auto consider = [&](const std::string& prefix) {
      if (prefix.size() <= longest || !name.starts_with(prefix)) return;
      best = &group;
      longest = prefix.size();
    };
    consider(group.primary);
    for (const std::string& mirror : group.mirrors) consider(mirror);
  }
  if (best) name.replace(0, longest, best->primary);
}

std::vector<std::string> Mirrors::copies_of(const std::string& name) const {
  std::vector<std::string> copies{name};
  for (const Group& group : groups_) {
    if (!name.starts_with(group.primary)) continue;
    for (const std::string& mirror : group.mirrors) {
      copies.push_back(mirror + name.substr(group.primary.size()));
    }
  }
  return copies;
}

}  // namespace tiercache
