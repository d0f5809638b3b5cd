// The data directory: whether it is a store, of which format, and who is using it.
#pragma once

#include <cstdint>
#include <string>

#include "common/result.h"

namespace tiercache::store {

inline constexpr unsigned kFormatVersion = 1;

// A store is stamped twice: by the text of FORMAT, and by the name of an empty file in db/, which
// no damage to contents can change. Either one restores the other.
class Directory {
 public:
  explicit Directory(std::string path) : path_(std::move(path)) {}
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;
  ~Directory();

  // Creates or checks the store's stamps, and keeps other nodes out. It may be called again.
  // Fails with kLocal if the disk is full or failing. Fails with kInvalid, having touched nothing,
  // if only the operator can help: a newer format, someone else's files, another node, no access.
  Status claim();
  std::string database() const { return path_ + "/db"; }
  // Whether the disk takes this many bytes.
  Status probe(uint64_t bytes) const;

 private:
  Status lock();

  const std::string path_;
  int lock_ = -1;
};

}  // namespace tiercache::store
