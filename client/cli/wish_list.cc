#include "client/cli/wish_list.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>

#include "common/bencode.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"
#include "common/text_file.h"
#include "common/units.h"

namespace tiercache::cli {
namespace {

constexpr size_t kLargestFile = 64 * kMiB;
constexpr size_t kMostSeeds = 8;
constexpr size_t kLargestNames = 256 * kMiB;  // of one torrent, together
constexpr auto npos = std::string_view::npos;

bool starts_with_name(std::string_view text) {
  for (const char* start : {"http://", "https://", "ftp://", "sha256:", "ver:", "urn:"}) {
    if (istarts_with(text, start)) return true;
  }
  return false;
}

// The first cell that holds a name. A comma or a semicolon may be part of a URL, and so ends it
// only if the line or the `heading` above shows it to be a separator.
std::string_view name_in(std::string_view line, std::string_view heading) {
  for (size_t at = 0; at < line.size(); ++at) {
    const char before = at == 0 ? '\t' : line[at - 1];
    if (!std::strchr("\t ,;|\"'", before) || !starts_with_name(line.substr(at))) continue;
    const std::string_view rest = line.substr(at);
    if (before == '"' || before == '\'') return trim(rest.substr(0, rest.find(before)));
    std::string ends = "\t";
    for (const char separator : {',', ';', '|'}) {
      if (trim(line.substr(0, at)).ends_with(separator) || heading.find(separator) != npos)
        ends += separator;
    }
    const std::string_view name =
        rest.substr(0, std::min(rest.find_first_of(ends), rest.find(" #")));
    return name.substr(0, name.find_last_not_of(",; ") + 1);
  }
  return {};
}

Status add_lines(std::string_view text, const std::string& file, WishList& list) {
  const size_t before = list.wishes.size();
  std::string_view heading;
  for (size_t number = 1; !text.empty(); ++number) {
    const std::string_view whole = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(whole.size() + 1, text.size()));
    const std::string_view line = trim(whole);
    if (line.starts_with('#') || line.find_first_not_of(",;|\t\" ") == npos) continue;
    const std::string place = file + ":" + std::to_string(number) + ": ";
    const std::string_view name = name_in(line, heading);
    if (name.empty() && list.wishes.size() == before && line.find("://") == npos &&
        list.warnings.size() < 20) {
      heading = line;
      list.warnings.push_back(place + "taken for a heading, since it has no URL");
      continue;
    }
    if (const auto parsed = Name::parse(name.empty() ? line : name); !parsed)
      return invalid(place + parsed.error().message);
    list.wishes.push_back({{std::string(name.empty() ? line : name)}});
  }
  return list.wishes.size() > before ? Status() : invalid(file + " names no file");
}

// Empty if it could lead out of its folder.
std::string as_segment(std::string_view name) {
  if (name == "." || name == "..") return "";
  return percent_encoded(name, [](char c) {
    return (to_lower(c) >= 'a' && to_lower(c) <= 'z') || (c >= '0' && c <= '9') ||
           (c != '\0' && std::strchr("-._~", c));
  });
}

// Turns a torrent's files into URLs, as BEP 19 does.
class TorrentFiles {
 public:
  TorrentFiles(Bencoded torrent, std::vector<Wish>& wishes)
      : info_(torrent["info"]), wishes_(wishes) {
    const auto add_seed = [&](std::string_view /*key*/, Bencoded url) {
      if (seeds_.size() < kMostSeeds && Url::parse(url.text())) seeds_.emplace_back(url.text());
    };
    add_seed("", torrent["url-list"]);
    torrent["url-list"].each(add_seed);
  }

  Status read() {
    if (seeds_.empty()) return invalid("has no web seed");
    const std::string name = checked(info_["name"].text());
    const Bencoded tree = info_["file tree"];
    size_t top_entries = 0;
    Bencoded only;
    tree.each([&](std::string_view /*key*/, Bencoded entry) {
      only = ++top_entries == 1 ? entry[""] : Bencoded();
    });
    if (info_["files"]) {
      info_["files"].each([&](std::string_view /*key*/, Bencoded file) {
        std::string path = name;
        file["path"].each(
            [&](std::string_view /*key*/, Bencoded part) { path += "/" + checked(part.text()); });
        add(path, file, false);
      });
    } else if (tree && !only) {
      add_tree(name, tree);
    } else {
      add(name, tree ? only : info_, true);
    }
    return sound_ ? Status() : invalid("has a file without a usable name or length");
  }

  uint64_t pieces() const {
    return info_["pieces"] ? info_["pieces"].text().size() / 20 : aligned_pieces_;
  }

 private:
  std::string checked(std::string_view name) {
    std::string segment = as_segment(name.substr(0, kMaxNameLength));
    sound_ = sound_ && !segment.empty();
    return segment;
  }

  void add_tree(const std::string& path, Bencoded tree) {
    tree.each([&](std::string_view key, Bencoded entry) {
      sound_ = sound_ && path.size() <= kMaxNameLength;
      if (sound_)
        key.empty() ? add(path, entry, false) : add_tree(path + "/" + checked(key), entry);
    });
  }

  void add(const std::string& path, Bencoded file, bool alone) {
    if (file["attr"].text().find_first_of("pl") != npos) return;  // padding, or a link
    const auto size = file["length"].number();
    sound_ = sound_ && size && piece_length_ > 0 && name_bytes_ < kLargestNames;
    if (!sound_ || size == 0U) return;
    aligned_pieces_ += (*size - 1) / piece_length_ + 1;
    Wish& wish = wishes_.emplace_back(Wish{{}, size});
    for (const std::string& seed : seeds_) {
      wish.names.push_back(seed.ends_with('/') ? seed + path : (alone ? seed : seed + "/" + path));
      name_bytes_ += wish.names.back().size();
    }
  }

  const Bencoded info_;
  const uint64_t piece_length_ = info_["piece length"].number().value_or(0);
  std::vector<Wish>& wishes_;
  std::vector<std::string> seeds_;
  uint64_t aligned_pieces_ = 0;
  size_t name_bytes_ = 0;
  bool sound_ = true;
};

}  // namespace

Status WishList::add_content(std::string content, const std::string& file) {
  if (content.size() < 2 || content[0] != 'd' || content[1] < '1' || content[1] > '9') {
    const auto text = decode_text(std::move(content));
    return text ? add_lines(*text, file, *this) : invalid(file + ": " + text.error().message);
  }
  const Bencoded torrent = Bencoded::parse(content);
  const Bencoded info = torrent["info"];
  if (!info.is_dictionary()) return invalid(file + " is a torrent that is damaged or cut short");
  TorrentFiles files(torrent, wishes);
  if (const Status read = files.read(); !read) return invalid(file + " " + read.error().message);
  torrents.push_back({file, std::string(info.raw()),
                      info["pieces"] ? sha1(info.raw()) : sha256(info.raw()).substr(0, 20),
                      files.pieces()});
  return {};
}

Status WishList::add(const std::string& source) {
  if (starts_with_name(trim(source)) || source.find("://") != npos) {
    if (const auto name = Name::parse(trim(source)); !name) return name.error();
    wishes.push_back({{std::string(trim(source))}});
    return {};
  }
  const std::string file = source == "-" ? "standard input" : printable(source);
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> input(
      source == "-" ? fdopen(dup(STDIN_FILENO), "rb") : std::fopen(source.c_str(), "rbe"),
      std::fclose);
  std::string content;
  for (std::string part(64 * kKiB, '\0'); input && content.size() <= kLargestFile;) {
    const size_t size = std::fread(part.data(), 1, part.size(), input.get());
    if (size == 0) break;
    content.append(part, 0, size);
  }
  if (!input || std::ferror(input.get()) != 0)
    return invalid(printable(redacted(file)) +
                   " is neither a URL nor a file that can be read: " + std::strerror(errno));
  if (content.size() > kLargestFile) return invalid(file + " is larger than 64 MiB");
  return add_content(std::move(content), file);
}

}  // namespace tiercache::cli
