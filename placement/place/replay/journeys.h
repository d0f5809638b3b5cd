// Requests, each with the path that its bytes take through the network.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "placement/place/model/routes.h"
#include "placement/trace/reader.h"

namespace tiercache::place {

// Requests are held in memory, since they are replayed many times. Without --requests:
inline constexpr uint64_t kTraceRequests = 2'000'000;
inline constexpr uint64_t kGeneratedRequests = 200'000;

struct Download {
  trace::Request request;
  NodeId source = 0;
  NodeId destination = 0;
};

// Gives each file a source, and each of its clients a destination, at random in the proportions of
// `demand`, which must not be empty.
void spread_over(const Demand& demand, size_t node_count, uint64_t seed,
                 std::vector<Download>& downloads);

class Journeys {
 public:
  // Each download takes one of its shortest paths, all equally likely.
  Journeys(const Topology& topology, std::vector<Download> downloads, uint64_t seed);

  size_t size() const { return downloads_.size(); }
  const Download& download(size_t index) const { return downloads_[index]; }
  // The links from the source on, by their place in Topology::links(). Empty if there is no path,
  // or no need of one.
  std::span<const uint32_t> path(size_t index) const {
    return std::span(links_).subspan(paths_[index].first, paths_[index].second);
  }

 private:
  std::vector<Download> downloads_;
  std::vector<std::pair<size_t, size_t>> paths_;  // start and length in `links_`
  std::vector<uint32_t> links_;
};

// Notes for the user: on the lines of a trace that were of no use, and on a trace that was too
// long.
void note_skipped_lines(const trace::Reader& reader, std::vector<std::string>& notes);
std::string cut_short_note(size_t requests);

}  // namespace tiercache::place
