#include "placement/place/input/network.h"

#include <algorithm>

#include "common/text.h"
#include "common/text_file.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

enum class Format { kXml, kGml, kSndlib, kRocketfuel, kTable };

// Words apart by spaces. Rocketfuel's names hold commas, but only as in "Anaheim,+CA".
bool is_weights_line(std::string_view line) {
  for (size_t at = line.find(','); at != std::string_view::npos; at = line.find(',', at + 1)) {
    if (line.substr(at, 2) != ",+") return false;
  }
  const bool in_columns = line.find_first_of(";\t|\"") != std::string_view::npos;
  return !in_columns && line.find(' ') != std::string_view::npos;
}

// Whether a line is `word` and then `bracket`.
bool opens(std::string_view line, std::string_view word, char bracket) {
  return istarts_with(line, word) && trim(line.substr(word.size())).starts_with(bracket);
}

Format detect(std::string_view text) {
  constexpr size_t kSample = 16 * kKiB;
  std::vector<std::string_view> lines = split(text.substr(0, kSample), '\n');
  if (text.size() > kSample && lines.size() > 1) lines.pop_back();
  std::erase_if(lines, [](std::string_view line) { return line.starts_with('#'); });
  if (lines.empty()) return Format::kTable;
  const bool has_columns = lines[0].find_first_of(",;\t") != std::string_view::npos;
  if (lines[0].starts_with("<?") || lines[0].starts_with("<!") ||
      lines[0].starts_with("<graphml") || (lines[0].starts_with('<') && !has_columns)) {
    return Format::kXml;
  }
  if (istarts_with(lines[0], "?SNDlib") || opens(lines[0], "NODES", '(') ||
      opens(lines[0], "META", '(') || opens(lines[0], "DEMANDS", '(')) {
    return has_columns && lines[0][0] != '?' ? Format::kTable : Format::kSndlib;
  }
  for (size_t i = 0; i < lines.size(); ++i) {
    const bool bracket_follows = i + 1 < lines.size() && lines[i + 1].starts_with('[');
    if (opens(lines[i], "graph", '[') || (iequals(lines[i], "graph") && bracket_follows)) {
      return Format::kGml;
    }
  }
  return std::all_of(lines.begin(), lines.end(), is_weights_line) ? Format::kRocketfuel
                                                                  : Format::kTable;
}

Draft draft_of(std::string_view text, const std::string& path, Format format) {
  Draft draft(path);
  switch (format) {
    case Format::kXml:
      read_xml(text, draft);
      break;
    case Format::kGml:
      read_gml(text, draft);
      break;
    case Format::kSndlib:
      read_sndlib_native(text, draft);
      break;
    case Format::kRocketfuel:
      read_rocketfuel(text, draft);
      break;
    case Format::kTable:
      read_link_table(text, draft);
      break;
  }
  return draft;
}

}  // namespace

Result<std::string> read_whole(table::Input& input) {
  if (input.peek(4).starts_with("PK\3\4"))
    input.fail("this is a workbook or a zip archive; save it as CSV");
  std::string bytes;
  for (std::string_view part; input.status() && !(part = input.peek(1)).empty();
       input.skip(part.size())) {
    bytes += part;
    if (bytes.size() > kMaxInputSize)
      input.fail("larger than the limit of " + format_size(kMaxInputSize));
  }
  if (!input.status()) return input.status().error();
  auto text = decode_text(std::move(bytes));
  if (!text) return invalid(input.name() + ": " + text.error().message);
  return text;
}

Result<Network> parse_network(std::string_view text, const std::string& path) {
  Draft draft = draft_of(text, path, detect(text));
  if (!is_utf8(text))
    draft.notes.emplace_back("The topology is not UTF-8; its names are read as Latin-1.");
  return std::move(draft).finish();
}

Result<Network> read_network(const std::string& path) {
  auto input = table::Input::open(path);
  if (!input) return input.error();
  const auto text = read_whole(*input);
  if (!text) return text.error();
  return parse_network(*text, path);
}

bool is_sndlib(std::string_view sample) {
  const Format format = detect(sample);
  return format == Format::kXml || format == Format::kSndlib;
}

Result<NamedFlows> parse_sndlib_demand(std::string_view text, const std::string& path) {
  return draft_of(text, path, detect(text)).finish_demand();
}

}  // namespace tiercache::place
