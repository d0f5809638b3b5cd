#include "cachenode/admin/metrics.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <ctime>
#include <limits>

namespace tiercache::admin {
namespace {

using Counts = Accounting::Counts<uint64_t>;
using Labels = std::vector<std::pair<std::string, std::string>>;

const uint64_t kStarted = std::time(nullptr);

class Families {
 public:
  void add(const Sample& sample) {
    const bool counter = sample.name.ends_with("_total");
    auto& metric =
        series(sample.name, sample.help,
               counter ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge);
    (counter ? metric.counter.value : metric.gauge.value) = sample.value;
    for (const auto& [name, value] : sample.labels) metric.label.push_back({name, value});
  }
  void add(const char* name, const char* help, uint64_t value, Labels labels = {}) {
    add({name, help, static_cast<double>(value), std::move(labels)});
  }

  prometheus::ClientMetric& series(const std::string& name, const std::string& help,
                                   prometheus::MetricType type) {
    auto family = std::find_if(families.begin(), families.end(), [&](const auto& known) {
      return known.name == "tiercache_" + name;
    });
    if (family == families.end())
      family = families.insert(family, {"tiercache_" + name, help, type});
    return family->metric.emplace_back();
  }

  std::vector<prometheus::MetricFamily> families;
};

void add_requests(Families& out, const Counts& counts) {
  for (size_t i = 0; i < kOutcomeNames.size(); ++i) {
    out.add("requests_total", "Requests, by what became of them.", counts.requests[i],
            {{"outcome", std::string(kOutcomeNames[i])}});
  }
  for (const Tier tier : kTiers) {
    out.add("served_bytes_total",
            "Body bytes sent to clients and children, by where they were found.",
            counts.bytes_from[tier_index(tier)], {{"from", std::string(tier_name(tier))}});
  }
  auto& latency = out.series("response_seconds", "Time until the head of a reply was ready.",
                             prometheus::MetricType::Histogram)
                      .histogram;
  for (size_t i = 0; i < counts.latency.size(); ++i) {
    const auto& bounds = Accounting::kLatencyBounds;
    latency.bucket.push_back(
        {latency.sample_count += counts.latency[i],
         i < bounds.size() ? bounds[i] : std::numeric_limits<double>::infinity()});
  }
  latency.sample_sum = static_cast<double>(counts.latency_micros) / 1e6;
}

void add_events(Families& out, const Counts& counts) {
  const auto add = [&](Event event, const char* name, const char* help, Labels labels = {}) {
    out.add(name, help, counts.events[static_cast<size_t>(event)], std::move(labels));
  };
  const char* bytes = "Body bytes received from upstream, as compressed on the link.";
  add(Event::kParentBytes, "upstream_bytes_total", bytes, {{"upstream", "parent"}});
  add(Event::kOriginBytes, "upstream_bytes_total", bytes, {{"upstream", "origin"}});
  const char* requests = "Requests sent upstream.";
  add(Event::kParentRequests, "upstream_requests_total", requests, {{"upstream", "parent"}});
  add(Event::kOriginRequests, "upstream_requests_total", requests, {{"upstream", "origin"}});
  add(Event::kParentFailures, "parent_failures_total",
      "Calls that a parent refused, broke or stalled.");
  add(Event::kFillsResumed, "fills_resumed_total", "Attempts to resume a broken fill.");
  add(Event::kVersionChanges, "version_changes_total", "Fills that found their version gone.");
  add(Event::kVersionSwitches, "version_switches_total",
      "Replies that moved to another version after comparing what they had sent.");
  add(Event::kDamagedBlocks, "damaged_total", "Data that failed its checksum or digest.",
      {{"where", "upstream"}});
  add(Event::kLoops, "loops_total", "Requests that came back to this node.");
  add(Event::kDeduplicatedBytes, "deduplicated_bytes_total",
      "Bytes dropped because another name had the same content.");
  add(Event::kLentBytes, "zero_copy_bytes_total", "Bytes sent over HTTP without being copied.");
  add(Event::kCollapsed, "collapsed_requests_total",
      "Requests that shared another's answer or fill.");
  add(Event::kFailedTransfers, "failed_requests_total",
      "Requests that ended in an error or were abandoned.");
}

void add_store(Families& out, const store::Store::Stats& stats) {
  out.add("store_capacity_bytes", "The bound on the disk use.", stats.capacity_bytes);
  out.add("store_data_limit_bytes", "The part of the capacity that the policy fills.",
          stats.data_limit_bytes);
  out.add("store_data_bytes", "Object bytes held.", stats.live_bytes);
  out.add("store_disk_bytes", "Disk use, with holes and the index.", stats.disk_bytes);
  out.add("store_pinned_bytes", "The sizes of the objects that are exempt from eviction.",
          stats.pinned_bytes);
  out.add("store_objects", "Objects in the store.", stats.objects);
  out.add("store_index_memory_bytes", "Memory for the table of objects, estimated.",
          stats.index_memory_bytes);
  out.add("store_admitted_bytes_total", "Bytes that the policy admitted.", stats.admitted_bytes);
  out.add("store_refused_bytes_total", "Bytes that the policy refused.", stats.refused_bytes);
  out.add("store_written_bytes_total", "Bytes written as segments, with copies.",
          stats.written_bytes);
  out.add("store_evicted_bytes_total", "Bytes evicted.", stats.evicted_bytes);
  out.add("store_evictions_total", "Evictions of an object or a part of one.", stats.evictions);
  out.add("store_write_errors_total", "Failed writes to the disk.", stats.write_errors);
  out.add("damaged_total", "", stats.damaged_extents, {{"where", "disk"}});
  out.add("buffer_bytes", "Memory in the RAM tier and in transfers.", buffered_bytes());
}

}  // namespace

std::string render_metrics(const NodeView& node) {
  Families out;
  const Cache::Options& options = node.cache.options();
  out.add("node_info", "Names the node.", 1,
          {{"node", options.node_name},
           {"tier", std::string(tier_name(options.tier))},
           {"version", TIERCACHE_VERSION}});
  const Counts counts = node.cache.accounting().totals();
  add_requests(out, counts);
  add_events(out, counts);
  add_store(out, node.store.stats());
  out.add("active_fills", "Transfers from upstream in progress.", node.cache.active_fills());
  for (const resolver::Parent& parent : node.parents->all()) {
    out.add("parent_healthy", "1 unless the parent has failed lately.", parent.healthy ? 1 : 0,
            {{"parent", parent.name}});
  }
  out.add("discovery_failing", "1 while a parent's DNS records are missing or unanswered.",
          node.parents->problem().empty() ? 0 : 1);
  out.add("start_timestamp_seconds", "When this process started.", kStarted);
  for (const auto& collect : node.more_samples) {
    for (const Sample& sample : collect()) out.add(sample);
  }
  return prometheus::TextSerializer().Serialize(out.families);
}

}  // namespace tiercache::admin
