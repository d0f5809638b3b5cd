#include "placement/place/input/tables.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/text.h"
#include "common/text_file.h"
#include "placement/place/input/cells.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using table::Column;
using table::Rows;

constexpr std::string_view kNodeColumn = "node|site|name|pop|router|label";

Status parse_endpoint(const Rows& rows, std::string_view text, SiteFacts& facts) {
  constexpr uint16_t kLastPort = 65533;  // the next two are for HTTP and the admin port
  facts.address = IpAddress::parse(text);
  if (facts.address) return {};
  if (const auto endpoint = HostPort::parse(text)) {
    facts.address = IpAddress::parse(endpoint->host);
    facts.port = endpoint->port;
    if (facts.address && endpoint->port > 0 && endpoint->port <= kLastPort) return {};
  }
  return rows.error(quoted(text) + " is not an IP address, or one with a port up to 65533");
}

// As a spreadsheet saves a cell that is formatted as money.
std::string_view without_currency(std::string_view text) {
  for (const std::string_view mark : {"$", "€", "£", "¥", "\xC2\xA0"}) {
    if (text.starts_with(mark)) text = trim(text.substr(mark.size()));
    if (text.ends_with(mark)) text = trim(text.substr(0, text.size() - mark.size()));
  }
  return text;
}

enum SiteColumn { kNode, kPrice, kCapacity, kAddress, kPopulation, kLongitude, kLatitude, kRole };

Status parse_site(const Rows& rows, const std::vector<size_t>& at, Node& node, SiteFacts& facts) {
  const auto given = [&](SiteColumn column) { return !rows.cell(at[column]).empty(); };
  std::map<SiteColumn, double> numbers;
  for (const SiteColumn column : {kPrice, kPopulation, kLongitude, kLatitude}) {
    if (!given(column)) continue;
    const std::string_view text = rows.cell(at[column]);
    const auto number = rows.number(column == kPrice ? without_currency(text) : text);
    if (!number) return rows.error(number.error().message);
    if (std::abs(*number) > kLargestAmount) return rows.error("a number is over the limit of 1e30");
    numbers[column] = *number;
  }
  if (given(kPrice) && numbers[kPrice] <= 0) return rows.error("a site's cost must be above 0");
  if (numbers[kPopulation] < 0) return rows.error("a population cannot be negative");
  if (given(kPrice)) facts.price = numbers[kPrice];
  if (given(kPopulation)) node.population = numbers[kPopulation];
  if (given(kLongitude) && given(kLatitude))
    node.position = {numbers[kLongitude], numbers[kLatitude]};
  if (given(kRole)) node.role = to_lower(rows.cell(at[kRole]));
  if (given(kCapacity)) {
    const auto unit = table::data_unit_in(rows.header()[at[kCapacity]]);
    const auto size = amount_in(rows, at[kCapacity], unit.value_or(table::DataUnit{}));
    if (!size) return size.error();
    if (size->seconds > 0) return rows.error("a capacity is the size of a disk, and not a rate");
    if (size->bytes < 1 || size->bytes > 0x1p60)
      return rows.error("a capacity must be from 1 byte to 1 EiB");
    facts.capacity = std::llround(size->bytes);
  }
  return given(kAddress) ? parse_endpoint(rows, rows.cell(at[kAddress]), facts) : Status{};
}

IpAddress first_in(IpAddress address, unsigned bits) {
  for (unsigned bit = bits; bit < 128; ++bit) address.bytes[bit / 8] &= ~(0x80U >> bit % 8);
  return address;
}

}  // namespace

Result<std::vector<SiteFacts>> parse_site_table(Rows& rows, Topology& topology) {
  constexpr Column kColumns[] = {{kNodeColumn},
                                 {"cost|price|site cost", false},
                                 {"capacity|disk", false, true},
                                 {"address|ip|ip address", false},
                                 {"population|users", false},
                                 {"longitude|lon|lng|x", false},
                                 {"latitude|lat|y", false},
                                 {"role", false}};
  const auto at = rows.find_header(kColumns);
  if (!rows.status()) return rows.status().error();
  if (!at || std::count(at->begin(), at->end(), Rows::kAbsent) + 1 == std::ssize(*at)) {
    return invalid(rows.input().name() +
                   ": expected a header with node and any of cost, capacity, address, population, "
                   "longitude, latitude and role");
  }
  std::vector<SiteFacts> facts(topology.size());
  std::vector<std::vector<std::string>> seen(topology.size());
  while (rows.next()) {
    if (is_total(rows.cell((*at)[kNode]), topology)) continue;
    const auto site = node_in(rows, (*at)[kNode], topology);
    if (!site) return site.error();
    if (!seen[*site].empty() && seen[*site] != rows.cells()) {
      return rows.error(quoted(topology.name(*site)) + " is listed twice, with different values");
    }
    seen[*site] = rows.cells();
    if (rows.cells().size() > rows.header().size()) {
      return rows.error("there are more cells than columns; quote a number that has commas in it");
    }
    const Status parsed = parse_site(rows, *at, topology.annotate(*site), facts[*site]);
    if (!parsed) return parsed.error();
  }
  if (!rows.status()) return rows.status().error();
  return facts;
}

Result<Sites> read_site_list(const std::string& path, const Topology& topology) {
  const auto text = read_text_file(path, kMaxInputSize);
  if (!text) return text.error();
  Sites sites;
  // Names may hold commas, so whole lines come first.
  const std::vector<std::string_view> lines = split(*text, '\n');
  for (const std::string_view line : lines) {
    if (!topology.knows(clean_name(line))) break;
    if (const auto site = topology.find(clean_name(line))) sites.push_back(*site);
  }
  if (sites.size() == lines.size()) return sites;

  sites.clear();
  Rows rows(table::Input::from_memory(printable(path), *text));
  constexpr Column kColumns[] = {{kNodeColumn}};
  const auto at = rows.find_header(kColumns);
  while (rows.next()) {
    if (rows.cell(0).starts_with('#') && !topology.knows(rows.cell(0))) continue;
    for (size_t i = 0; i < (at ? 1 : rows.cells().size()); ++i) {
      const auto site = node_in(rows, at ? at->front() : i, topology);
      if (!site) return site.error();
      sites.push_back(*site);
    }
  }
  if (!rows.status()) return rows.status().error();
  return sites;
}

Result<Prefixes> Prefixes::parse(Rows& rows, const Topology& topology) {
  constexpr Column kColumns[] = {{"prefix|cidr|network|subnet|address"}, {kNodeColumn}};
  const std::vector<size_t> at = rows.find_header(kColumns).value_or(std::vector<size_t>{0, 1});
  Prefixes prefixes;
  while (rows.next()) {
    const std::string_view text = rows.cell(at[0]);
    const auto cidr = Cidr::parse(text);
    const bool is_title = prefixes.listed_.empty() && rows.cells().size() == 1;
    if (!cidr && (is_title || text.starts_with('#'))) continue;
    if (!cidr) return rows.error(cidr.error().message);
    const auto site = node_in(rows, at[1], topology);
    if (!site) return site.error();
    const auto [entry, is_new] =
        prefixes.sites_.try_emplace({cidr->bits, first_in(cidr->base, cidr->bits).bytes}, *site);
    if (entry->second != *site) {
      return rows.error(fmt::format("{} already belongs to {}", quoted(text),
                                    quoted(topology.name(entry->second))));
    }
    prefixes.lengths_.insert(cidr->bits);
    if (is_new) prefixes.listed_.emplace_back(text, *site);
  }
  if (!rows.status()) return rows.status().error();
  if (prefixes.listed_.empty())
    return invalid(rows.input().name() + ": expected rows of prefix,node");
  return prefixes;
}

std::optional<NodeId> Prefixes::site_of(const IpAddress& address) const {
  IpAddress first = address;
  for (const unsigned bits : lengths_) {
    first = first_in(first, bits);
    if (const auto found = sites_.find({bits, first.bytes}); found != sites_.end())
      return found->second;
  }
  return std::nullopt;
}

}  // namespace tiercache::place
