#include "cachenode/admin/status.h"

#include <algorithm>
#include <set>

#include "cachenode/core/core.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr std::array<Millis, 3> kSteps{2s, 1min, 24min};  // 2 minutes, an hour and a day
constexpr int kPeriods = 60;
constexpr size_t kTopObjects = 10;
constexpr size_t kShownFills = 50;

void add_top_objects(Names& names, v1::NodeStatus& status) {
  struct Ranked {
    uint64_t saved;
    NameRef entry;
    store::ObjectPtr object;
  };
  std::vector<Ranked> ranked;
  for (NameRef& entry : names.in_memory("")) {
    const Variant held = entry->newest();
    if (held && held.binding->status == 200 && held.object->saved() > 0)
      ranked.push_back({held.object->saved(), std::move(entry), held.object});
  }
  // Of one object's names, a URL sorts before its content IDs.
  std::sort(ranked.begin(), ranked.end(), [](const Ranked& a, const Ranked& b) {
    return a.saved != b.saved ? a.saved > b.saved : a.entry->name() < b.entry->name();
  });
  std::set<store::ObjectId> shown;
  for (const auto& [saved, entry, object] : ranked) {
    if (shown.size() == kTopObjects || !shown.insert(object->id()).second) continue;
    auto& top = *status.add_top_objects();
    top.set_name(redacted(entry->name()));
    top.set_size(object->size().value_or(0));
    top.set_cached_bytes(object->held());
    top.set_saved_bytes(saved);
    top.set_pinned(object->pinned());
  }
}

void add_fills(Fills& fills, v1::NodeStatus& status) {
  std::vector<Fills::Progress> all = fills.progress();
  status.set_active_fills(all.size());
  std::stable_sort(all.begin(), all.end(),
                   [](const auto& a, const auto& b) { return a.range.size() > b.range.size(); });
  all.resize(std::min(all.size(), kShownFills));
  for (const Fills::Progress& progress : all) {
    auto& fill = *status.add_fills();
    if (progress.entry) fill.set_name(redacted(progress.entry->name()));
    fill.set_done_bytes(progress.position - progress.range.begin);
    if (progress.range.end < kNoEnd) fill.set_total_bytes(progress.range.size());
    fill.set_readers(progress.followers);
    if (progress.source) fill.set_source(static_cast<v1::Tier>(*progress.source));
  }
}

void describe(const store::Store::Stats& stats, v1::NodeStatus::Store& store) {
  store.set_capacity_bytes(stats.capacity_bytes);
  store.set_disk_bytes(stats.disk_bytes);
  store.set_cached_bytes(stats.live_bytes);
  store.set_objects(stats.objects);
  store.set_pinned_names(stats.pinned_names);
  store.set_pinned_bytes(stats.pinned_bytes);
  store.set_pin_limit_bytes(stats.pin_limit_bytes);
  store.set_write_errors(stats.write_errors);
}

}  // namespace

Task<void> Observer::keep_history() {
  history_.resize(kSteps.size());
  std::array<v1::Traffic, kSteps.size()> before;
  for (size_t i = 0; i < kSteps.size(); ++i) history_[i].set_step_ms(kSteps[i].count());
  for (Millis time = kSteps[0];; time += kSteps[0]) {
    co_await sleep_for(std::chrono::ceil<Millis>(started_ + time - Clock::now()));
    const v1::Traffic traffic = traffic_of(node_.cache.accounting());
    for (size_t i = 0; i < kSteps.size(); ++i) {
      if (time % kSteps[i] != 0ms) continue;
      const auto append = [](auto& periods, uint64_t bytes) {
        if (periods.size() == kPeriods) periods.erase(periods.begin());
        periods.Add(bytes);
      };
      append(*history_[i].mutable_served_bytes(),
             traffic.served_bytes() - before[i].served_bytes());
      append(*history_[i].mutable_upstream_bytes(),
             traffic.upstream_bytes() - before[i].upstream_bytes());
      before[i] = traffic;
    }
  }
}

void Observer::add_neighbours(v1::NodeStatus& status) const {
  const std::vector<resolver::Parent> parents = node_.parents->all();
  for (const NeighbourPtr& known : tree_.neighbours()) {
    const auto parent = std::find_if(parents.begin(), parents.end(),
                                     [&](const auto& one) { return one.name == known->address; });
    if (known->is_parent ? parent == parents.end() : known->identity.id().empty()) continue;
    auto& shown = *(known->is_parent ? status.add_parents() : status.add_children());
    shown.set_address(known->address);
    shown.set_node(known->identity.node());
    shown.set_tier(known->identity.tier());
    shown.set_healthy(known->is_parent ? parent->healthy : known->linked);
    shown.set_linked(known->linked);
    shown.set_purges_go_up(known->linked && known->identity.refusal().empty());
    shown.set_problem(known->linked ? known->identity.refusal() : known->problem);
    *shown.mutable_traffic() = known->traffic;
  }
  std::stable_sort(status.mutable_children()->begin(), status.mutable_children()->end(),
                   [](const auto& a, const auto& b) { return a.node() < b.node(); });
  status.set_dns_problem(printable(node_.parents->problem()));
}

Task<v1::NodeStatus> Observer::status(bool with_history) {
  Core& core = node_.cache.core();
  v1::NodeStatus status;
  std::function<void()> work = [&] {
    add_top_objects(core.names, status);
    add_fills(core.fills, status);
    describe(core.store.stats(), *status.mutable_store());
    node_.describe_p2p(status);
  };
  co_await core.disk.run(std::move(work));
  status.set_node(core.options.node_name);
  status.set_tier(static_cast<v1::Tier>(core.options.tier));
  status.set_version(TIERCACHE_VERSION);
  status.set_uptime_ms((Clock::now() - started_) / 1ms);
  *status.mutable_traffic() = traffic_of(core.accounting);
  status.set_upstream_limit_bytes_per_second(core.pacer.rate());
  add_neighbours(status);
  if (with_history) status.mutable_history()->Add(history_.begin(), history_.end());
  co_return status;
}

}  // namespace tiercache::admin
