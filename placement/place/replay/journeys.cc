#include "placement/place/replay/journeys.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "common/text.h"
#include "placement/workload/dice.h"

namespace tiercache::place {
namespace {

using workload::Dice;

// Dice that fall alike for all of one client's requests for a file, where the client is known.
Dice dice_for(const trace::Request& request, size_t index, uint64_t seed) {
  const uint64_t client = request.client != 0 ? request.client : ~index;
  return Dice(Dice(Dice(seed).bits() ^ request.key).bits() ^ client);
}

}  // namespace

void spread_over(const Demand& demand, size_t node_count, uint64_t seed,
                 std::vector<Download>& downloads) {
  std::vector<double> sent(node_count);
  for (size_t node = 0; node < node_count; ++node) {
    const std::vector<double> bytes = demand.toward(static_cast<NodeId>(node));
    for (size_t source = 0; source < node_count; ++source) sent[source] += bytes[source];
  }
  std::vector<double> sent_up_to(node_count);
  std::partial_sum(sent.begin(), sent.end(), sent_up_to.begin());

  // Each download draws one of its source's bytes, and goes where that byte goes. The destinations
  // are visited once for all, so that no table of all pairs is needed.
  std::vector<std::vector<std::pair<double, size_t>>> draws(node_count);
  for (size_t index = 0; index < downloads.size(); ++index) {
    Download& download = downloads[index];
    const double at = Dice(Dice(~seed).bits() ^ download.request.key).uniform() * sent_up_to.back();
    download.source = static_cast<NodeId>(
        std::upper_bound(sent_up_to.begin(), sent_up_to.end() - 1, at) - sent_up_to.begin());
    download.destination = download.source;
    const double byte = dice_for(download.request, index, seed).uniform() * sent[download.source];
    draws[download.source].emplace_back(byte, index);
  }
  for (auto& of_source : draws) std::sort(of_source.rbegin(), of_source.rend());
  std::vector<double> passed(node_count);
  for (size_t node = 0; node < node_count; ++node) {
    const std::vector<double> bytes = demand.toward(static_cast<NodeId>(node));
    for (size_t source = 0; source < node_count; ++source) {
      passed[source] += bytes[source];
      for (auto& left = draws[source]; !left.empty() && left.back().first < passed[source];) {
        downloads[left.back().second].destination = static_cast<NodeId>(node);
        left.pop_back();
      }
    }
  }
}

Journeys::Journeys(const Topology& topology, std::vector<Download> downloads, uint64_t seed)
    : downloads_(std::move(downloads)), paths_(downloads_.size()) {
  std::vector<std::vector<size_t>> bound_for(topology.size());
  for (size_t index = 0; index < size(); ++index) {
    bound_for[downloads_[index].destination].push_back(index);
  }
  const Router router(topology);
  for (const std::vector<size_t>& indexes : bound_for) {
    if (indexes.empty()) continue;
    const Funnel funnel = router.toward(downloads_[indexes.front()].destination);
    std::vector<const Hop*> first_hop(topology.size());
    for (auto hop = funnel.hops.rbegin(); hop != funnel.hops.rend(); ++hop)
      first_hop[hop->from] = &*hop;
    for (const size_t index : indexes) {
      Dice dice = dice_for(downloads_[index].request, index, seed + 1);
      const size_t start = links_.size();
      for (const Hop* hop = first_hop[downloads_[index].source]; hop; hop = first_hop[hop->to]) {
        for (double left = dice.uniform() - hop->share;
             left >= 0 && hop != &funnel.hops.back() && hop[1].from == hop->from;) {
          left -= (++hop)->share;
        }
        links_.push_back(hop->link);
      }
      paths_[index] = {start, links_.size() - start};
    }
  }
}

void note_skipped_lines(const trace::Reader& reader, std::vector<std::string>& notes) {
  for (const trace::Note& note : reader.notes()) {
    notes.push_back(fmt::format("{} {}, first at {}: {}.", note.skipped ? "Skipped" : "Partly read",
                                counted(note.lines, "line"), note.first, note.reason));
  }
}

std::string cut_short_note(size_t requests) {
  return fmt::format("Only the first {} requests are replayed; --requests takes more.", requests);
}

}  // namespace tiercache::place
