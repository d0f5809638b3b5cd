#include "placement/place/input/tables.h"

#include <fmt/core.h>

#include <algorithm>

#include "common/text.h"
#include "common/text_file.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using table::Column;
using table::Rows;

constexpr std::string_view kNodeColumn = "node|site|name|pop|router|label";

Result<NodeId> node_in(const Rows& rows, size_t position, const Topology& topology) {
  auto node = topology.find(clean_name(rows.cell(position)));
  if (!node) return rows.error(node.error().message);
  return node;
}

// A number or a size. Planners leave the cells of a matrix blank or dashed where nothing flows.
Result<double> amount_in(const Rows& rows, size_t position, double unit) {
  const std::string_view text = rows.cell(position);
  if (text.empty() || text == "-") return 0.0;
  const auto number = rows.number(text);
  if (number && *number >= 0 && *number <= kLargestAmount) return *number * unit;
  if (number) return rows.error(quoted(text) + " is not an amount from 0 to 1e30");
  const bool has_unit = text.back() >= 'A';
  if (const auto size = parse_size(text); size && has_unit) return static_cast<double>(*size);
  return rows.error(number.error().message);
}

// What a heading such as "Traffic (TB)" counts in.
double unit_of(std::string_view text) {
  const std::string heading = folded(text);
  const size_t open = heading.find_first_of("([");
  const std::string unit =
      open == heading.npos ? "" : heading.substr(open + 1, heading.find_first_of(")]/") - open - 1);
  const auto size = parse_size("1" + unit);
  return size && !parse_real(unit) ? static_cast<double>(*size) : 1;
}

bool is_total(std::string_view text, const Topology& topology) {
  return (iequals(text, "total") || iequals(text, "sum")) && !topology.knows(text);
}

// From the current row on.
Result<Demand> parse_flows(Rows& rows, const Topology& topology, const std::vector<size_t>& at,
                           double unit) {
  Demand demand(topology.size());
  do {
    if (is_total(rows.cell(at[0]), topology)) continue;
    const auto source = node_in(rows, at[0], topology);
    if (!source) return source.error();
    const auto destination = node_in(rows, at[1], topology);
    if (!destination) return destination.error();
    if (rows.cell(at[2]).empty()) return rows.error("the number of bytes is missing");
    if (rows.cells().size() > std::max<size_t>(rows.header().size(), 3)) {
      return rows.error("there are more cells than columns; quote a number that has commas in it");
    }
    const auto bytes = amount_in(rows, at[2], unit);
    if (!bytes) return bytes.error();
    demand.add(*source, *destination, *bytes);
  } while (rows.next());
  if (!rows.status()) return rows.status().error();
  return demand;
}

// The current row names the destinations.
Result<Demand> parse_matrix(Rows& rows, const Topology& topology) {
  const std::vector<std::string> header = rows.cells();
  std::vector<std::optional<NodeId>> destinations(header.size());
  for (size_t i = 1; i < header.size(); ++i) {
    if (is_total(header[i], topology)) continue;
    const auto destination = node_in(rows, i, topology);
    if (!destination) return destination.error();
    destinations[i] = *destination;
  }
  const double unit = unit_of(header[0]);
  Demand demand(topology.size());
  bool has_rows = false;
  while (rows.next()) {
    has_rows = true;
    if (is_total(rows.cell(0), topology) || rows.cells() == header) continue;
    const auto source = node_in(rows, 0, topology);
    if (!source) return source.error();
    if (rows.cells().size() > header.size()) return rows.error("there are more cells than columns");
    for (size_t i = 1; i < header.size(); ++i) {
      if (!destinations[i]) continue;
      const auto bytes = amount_in(rows, i, unit);
      if (!bytes) return bytes.error();
      demand.add(*source, *destinations[i], *bytes);
    }
  }
  if (!rows.status()) return rows.status().error();
  if (!has_rows) return invalid(rows.input().name() + ": the matrix has no rows");
  return demand;
}

// A corner that is no node, and then mostly nodes.
bool heads_a_matrix(const Rows& rows, const Topology& topology) {
  const std::vector<std::string>& cells = rows.cells();
  const auto known = [&](const std::string& cell) { return topology.knows(clean_name(cell)); };
  const bool is_flow =
      cells.size() == 3 && !cells[0].empty() && !known(cells[2]) && amount_in(rows, 2, 1);
  return cells.size() > 1 && !is_flow && !known(cells[0]) &&
         2 * std::count_if(cells.begin(), cells.end(), known) >= std::ssize(cells) - 1;
}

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

enum SiteColumn { kNode, kPrice, kCapacity, kAddress, kPopulation, kLongitude, kLatitude, kRole };

Status parse_site(const Rows& rows, const std::vector<size_t>& at, Node& node, SiteFacts& facts) {
  const auto given = [&](SiteColumn column) { return !rows.cell(at[column]).empty(); };
  std::map<SiteColumn, double> numbers;
  for (const SiteColumn column : {kPrice, kPopulation, kLongitude, kLatitude}) {
    if (!given(column)) continue;
    const auto number = rows.number(rows.cell(at[column]));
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
    const auto bytes = amount_in(rows, at[kCapacity], unit_of(rows.header()[at[kCapacity]]));
    if (!bytes) return bytes.error();
    if (*bytes < 1 || *bytes > 0x1p60) return rows.error("a capacity must be from 1 byte to 1 EiB");
    facts.capacity = static_cast<uint64_t>(*bytes);
  }
  return given(kAddress) ? parse_endpoint(rows, rows.cell(at[kAddress]), facts) : Status{};
}

IpAddress first_in(IpAddress address, unsigned bits) {
  for (unsigned bit = bits; bit < 128; ++bit) address.bytes[bit / 8] &= ~(0x80U >> bit % 8);
  return address;
}

}  // namespace

Result<Demand> parse_demand_table(Rows& rows, const Topology& topology) {
  constexpr Column kColumns[] = {{"source|src|from|origin|server"},
                                 {"destination|dst|dest|to|target|client"},
                                 {"bytes|traffic|volume|demand|size|value"}};
  const auto at = rows.find_header(kColumns);
  while (rows.next()) {
    if (at) return parse_flows(rows, topology, *at, unit_of(rows.header()[(*at)[2]]));
    if (heads_a_matrix(rows, topology)) return parse_matrix(rows, topology);
    const bool is_title = !topology.knows(clean_name(rows.cell(0))) &&
                          !topology.knows(clean_name(rows.cell(1))) && !rows.number(rows.cell(2));
    if (!is_title) return parse_flows(rows, topology, {0, 1, 2}, 1);
  }
  if (!rows.status()) return rows.status().error();
  return invalid(rows.input().name() +
                 ": expected rows of source,destination,bytes, or a matrix headed by node names");
}

Result<Demand> resolve_demand(const NamedFlows& named, const Topology& topology,
                              const std::string& path) {
  Demand demand(topology.size());
  for (const NamedFlow& flow : named.flows) {
    const auto source = topology.find(flow.source);
    if (!source) return error_at(path, flow.line, source.error().message);
    const auto destination = topology.find(flow.destination);
    if (!destination) return error_at(path, flow.line, destination.error().message);
    if (flow.amount < 0) return error_at(path, flow.line, "a demand cannot be negative");
    demand.add(*source, *destination, flow.amount);
  }
  return demand;
}

Result<std::vector<SiteFacts>> parse_site_table(Rows& rows, Topology& topology) {
  constexpr Column kColumns[] = {{kNodeColumn},
                                 {"cost|price|site cost", false},
                                 {"capacity|disk", false},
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
