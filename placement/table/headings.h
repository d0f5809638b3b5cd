// The units that headings and cells state: "Size (MB)", "traffic_gbps", "5 TB per day".
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace tiercache::table {

struct DataUnit {
  double bytes = 1;
  double seconds = 0;  // a rate is so many bytes in this time; 0 for a plain amount
};

// "TB", "GiB/day", "Mbit/s" or "Gbps". A lone "b" is a bit only in a rate per second.
std::optional<DataUnit> parse_data_unit(std::string_view text);

// The unit that ends a heading or a part of it.
std::optional<DataUnit> data_unit_in(std::string_view heading);
// The same for a unit of time, in seconds.
std::optional<double> time_unit_in(std::string_view heading);

// "size" of "size_mb" or "size in MB"; all of a heading that states no unit.
std::string without_unit(std::string_view heading);

}  // namespace tiercache::table
