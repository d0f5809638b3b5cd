// Groups of URL prefixes that serve the same files.
#pragma once

#include <string>
#include <vector>

namespace tiercache {

// Set it up first; after that it is thread-safe.
class Mirrors {
 public:
  struct Group {
    std::string primary;  // canonical URL prefixes
    std::vector<std::string> mirrors;
  };

  void add(Group group) { groups_.push_back(std::move(group)); }
  bool empty() const { return groups_.empty(); }
  // Rewrites a mirror's URL as the primary's, which is the group's one name for the file.
  void to_primary(std::string& name) const;
  // The URLs that have the file called `name`, the primary first.
  std::vector<std::string> copies_of(const std::string& name) const;

 private:
  std::vector<Group> groups_;
};

}  // namespace tiercache
