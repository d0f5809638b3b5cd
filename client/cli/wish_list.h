// What `prefetch`, `pin` and `unpin` are given: names, lists of names, and torrents.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/result.h"

namespace tiercache::cli {

struct Wish {
  std::vector<std::string> names;  // of copies of one file, to be tried in order
  std::optional<uint64_t> size;
};

struct WishList {
  struct Torrent {
    std::string file;
    std::string info;
    std::string infohash;  // 20 bytes
    uint64_t pieces = 0;
  };

  std::vector<Wish> wishes;
  std::vector<Torrent> torrents;
  std::vector<std::string> warnings;

  // A name, or the path of a list or a torrent; "-" is standard input. Both fail with kInvalid.
  Status add(const std::string& source);
  // What is in the file called `file` tells which kind it is.
  Status add_content(std::string content, const std::string& file);
};

}  // namespace tiercache::cli
