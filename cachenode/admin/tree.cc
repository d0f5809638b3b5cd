#include "cachenode/admin/tree.h"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <set>

#include "cachenode/core/core.h"
#include "cachenode/log.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;
using Report = v1::PurgeReport;

constexpr size_t kMostWaiting = 8192;  // twice the journal
constexpr size_t kMostReports = 10'000;
constexpr int kReportsPerReceipt = 200;
constexpr size_t kLongestText = 300;
constexpr size_t kMostDeparted = 1024;
constexpr Millis kMemoryOfChildren = 15min;
constexpr std::string_view kTorrent = "urn:btih:";

uint64_t random_number() {
  uint64_t number = 0;
  std::memcpy(&number, random_bytes(sizeof number).data(), sizeof number);
  return number | 1;
}

// Copies of a disk are told apart by their names.
std::string lasting_id(const Cache& cache) {
  store::Store& store = cache.core().store;
  std::string seed = *store.record("node", true);
  if (seed.empty()) store.put_record("node", {}, seed = random_bytes(16));
  return to_hex(sha256(seed + cache.options().node_name).substr(0, 8));
}

// Another node's words, which end up on a terminal.
void tame(std::string& text) {
  text.resize(std::min(text.size(), kLongestText));
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
}

// One report for each node.
class Tally {
 public:
  void add(const Report& report) {
    const std::string key = report.id().empty() ? report.address() : report.id();
    if (reports_.size() >= kMostReports && !reports_.contains(key)) return;
    Report& kept = reports_.try_emplace(key).first->second;
    Report merged = rank(report) > rank(kept) ? report : kept;
    merged.set_objects(kept.objects() + report.objects());
    merged.set_bytes(kept.bytes() + report.bytes());
    merged.set_address(kept.address().empty() ? report.address() : kept.address());
    kept = std::move(merged);
    if (report.state() != Report::STATE_PURGED && !report.id().empty())
      identified_.insert(report.address());
  }

  // From the origin's side down.
  void write_to(PurgeReports& out) const {
    for (const auto& [key, report] : reports_) {
      if (!report.id().empty() || !identified_.contains(report.address())) *out.Add() = report;
    }
    std::stable_sort(out.begin(), out.end(), [](const Report& a, const Report& b) {
      return a.tier() != b.tier() ? a.tier() > b.tier() : a.node() < b.node();
    });
  }

 private:
  static int rank(const Report& report) {
    return report.state() == Report::STATE_PURGED    ? 3
           : report.state() == Report::STATE_PENDING ? 2
           : report.state() == Report::STATE_REFUSED ? 1
                                                     : 0;
  }

  std::map<std::string, Report> reports_;
  std::set<std::string> identified_;  // the addresses that some neighbour has an ID for
};

// `on_end` is called when the last copy is gone.
Errand make_errand(std::function<void(const PurgeReports&)> on_reports,
                   std::function<void()> on_end) {
  return {new auto(std::move(on_reports)), [on_end = std::move(on_end)](auto* function) {
            delete function;
            on_end();
          }};
}

}  // namespace

v1::Traffic traffic_of(const Accounting& accounting) {
  const auto counts = accounting.totals();
  const auto requests = [&](Outcome outcome) {
    return counts.requests[static_cast<size_t>(outcome)];
  };
  const auto events = [&](Event event) { return counts.events[static_cast<size_t>(event)]; };
  v1::Traffic traffic;
  traffic.set_requests(
      std::accumulate(counts.requests.begin(), counts.requests.end(), uint64_t{0}));
  traffic.set_hits(requests(Outcome::kHit) + requests(Outcome::kStale) +
                   requests(Outcome::kRevalidated));
  traffic.set_served_bytes(
      std::accumulate(counts.bytes_from.begin(), counts.bytes_from.end(), uint64_t{0}));
  traffic.set_upstream_bytes(events(Event::kParentBytes) + events(Event::kOriginBytes));
  traffic.set_saved_bytes(traffic.served_bytes() -
                          std::min(traffic.served_bytes(), traffic.upstream_bytes()));
  return traffic;
}

void Neighbour::send(v1::LinkMessage message, Journal::EntryPtr purge) {
  if (outbox_.size() <= kMostWaiting) outbox_.emplace_back(std::move(message), std::move(purge));
  has_mail.notify();
}

std::optional<v1::LinkMessage> Neighbour::take() {
  if (outbox_.empty()) return std::nullopt;
  auto [message, entry] = std::move(outbox_.front());
  outbox_.pop_front();
  if (entry) {
    v1::PurgeState& state = *message.mutable_notice()->mutable_purge() = entry->state;
    state.set_age_ms(std::max(now() - entry->issued, 0ms).count());
    if (is_parent) state.clear_marks();
  }
  return std::move(message);
}

bool Neighbour::overwhelmed() const {
  return outbox_.size() > kMostWaiting || errands_.size() > kMostWaiting;
}

Tree::Tree(const NodeView& node)
    : node_(node), id_(lasting_id(node.cache)), journal_(node.cache.core().store) {}

NeighbourPtr Tree::add(bool is_parent, std::string address) {
  return neighbours_.emplace_back(std::make_shared<Neighbour>(is_parent, std::move(address)));
}

const std::list<NeighbourPtr>& Tree::neighbours() {
  forget_departed();
  return neighbours_;
}

void Tree::forget_departed() {
  size_t departed = std::count_if(neighbours_.begin(), neighbours_.end(),
                                  [](const NeighbourPtr& one) { return one->left_.has_value(); });
  neighbours_.remove_if([&, time = std::chrono::steady_clock::now()](const NeighbourPtr& one) {
    return one->left_ && (departed-- > kMostDeparted || time - *one->left_ > kMemoryOfChildren);
  });
}

void Tree::opened(Neighbour& neighbour, const std::string& refusal) {
  v1::LinkMessage message;
  v1::LinkMessage::Hello& hello = *message.mutable_hello();
  hello.set_id(id_);
  hello.set_node(node_.cache.options().node_name);
  hello.set_tier(static_cast<v1::Tier>(node_.cache.options().tier));
  hello.set_refusal(refusal);
  for (const uint64_t hash : journal_.known(neighbour.is_parent)) hello.add_known(hash);
  if (!neighbour.is_parent) neighbour.identity.set_refusal(refusal);
  neighbour.send(std::move(message));
}

void Tree::pulse(Neighbour& neighbour) const {
  v1::LinkMessage message;
  *message.mutable_pulse() = traffic_of(node_.cache.accounting());
  if (neighbour.linked) neighbour.send(std::move(message));
}

void Tree::closed(const NeighbourPtr& neighbour, std::string why) {
  tame(why);
  neighbour->linked = false;
  neighbour->settled = true;
  neighbour->problem = std::move(why);
  ++neighbour->links_;
  neighbour->outbox_.clear();
  std::exchange(neighbour->errands_, {});
  if (neighbour->is_parent) return;
  neighbour->left_ = std::chrono::steady_clock::now();
  forget_departed();
  const auto is_back = [&](const NeighbourPtr& other) {
    return other->linked && !other->is_parent && other->identity.id() == neighbour->identity.id();
  };
  if (neighbour->identity.id().empty() ||
      std::any_of(neighbours_.begin(), neighbours_.end(), is_back))
    remove(neighbour);
}

void Tree::greet(const NeighbourPtr& from, v1::LinkMessage::Hello hello) {
  if (std::exchange(from->linked, true)) return;
  if (!from->is_parent) hello.set_refusal(from->identity.refusal());
  if (!from->is_parent || hello.refusal().empty()) {
    for (const Journal::EntryPtr& entry : journal_.missing_from(hello, !from->is_parent))
      from->send({}, entry);
  }
  pulse(*from);
  hello.clear_known();
  for (std::string* text : {hello.mutable_id(), hello.mutable_node(), hello.mutable_refusal()})
    tame(*text);
  from->identity.CopyFrom(hello);
  neighbours_.remove_if([&](const NeighbourPtr& other) {
    return other->left_ && other->identity.id() == from->identity.id();
  });
}

Errand Tree::receipts_to(const NeighbourPtr& from, uint64_t ticket) {
  const auto send = [from, ticket, link = from->links_](v1::LinkMessage message) {
    message.mutable_receipt()->set_ticket(ticket);
    if (from->links_ == link) from->send(std::move(message));
  };
  return make_errand(
      [send](const PurgeReports& reports) {
        for (int first = 0; first < reports.size(); first += kReportsPerReceipt) {
          v1::LinkMessage message;
          message.mutable_receipt()->mutable_reports()->Add(
              reports.begin() + first,
              reports.begin() + std::min(first + kReportsPerReceipt, reports.size()));
          send(std::move(message));
        }
      },
      [send] {
        v1::LinkMessage message;
        message.mutable_receipt()->set_last(true);
        send(std::move(message));
      });
}

Task<void> Tree::receive(NeighbourPtr from, v1::LinkMessage message) {
  if (message.has_hello()) greet(from, message.hello());
  if (!from->linked) co_return;
  if (message.has_pulse()) {
    from->traffic = message.pulse();
    from->settled = true;
  }
  if (const auto found = from->errands_.find(message.receipt().ticket());
      found != from->errands_.end()) {
    for (Report& report : *message.mutable_receipt()->mutable_reports()) {
      report.DiscardUnknownFields();
      for (std::string* text : {report.mutable_id(), report.mutable_node(),
                                report.mutable_address(), report.mutable_reason()})
        tame(*text);
    }
    (*found->second)(message.receipt().reports());
    if (message.receipt().last()) from->errands_.erase(found);
  }
  if (!message.has_notice()) co_return;
  const uint64_t ticket = message.notice().ticket();
  const Errand errand = ticket == 0 ? nullptr : receipts_to(from, ticket);
  if (from->is_parent || from->identity.refusal().empty())
    co_await learn(message.notice().purge(), from, errand);
}

Report Tree::own_report() const {
  Report report;
  report.set_id(id_);
  report.set_node(node_.cache.options().node_name);
  report.set_tier(static_cast<v1::Tier>(node_.cache.options().tier));
  report.set_state(Report::STATE_PURGED);
  return report;
}

// Leaves in `news` what this node has found out itself.
Task<Report> Tree::apply(Journal::EntryPtr entry, bool whole, bool may_mark, Journal::News& news) {
  Core& core = node_.cache.core();
  const Pattern pattern{entry->state.name(), entry->state.is_prefix()};
  if (whole) {
    news.aliases.assign(entry->state.aliases().begin(), entry->state.aliases().end());
    news.all_content_ids = entry->state.all_content_ids();
  }
  Purged purged(core);
  Journal::News todo = std::exchange(news, {});
  for (bool first = true; first || todo.names(); first = false) {
    std::function<void()> work = [&] {
      if (first && whole) purged.remove(pattern);
      for (const std::string& alias : todo.aliases) purged.remove({alias});
      if (todo.all_content_ids) purged.remove_fetched_by_id();
    };
    co_await core.disk.run(std::move(work));
    v1::PurgeState found;
    for (const std::string& alias : std::exchange(purged.aliases, {})) found.add_aliases(alias);
    todo = Journal::merge(*entry, found, false);
    if (todo.names()) news = todo;
  }
  if (whole && (pattern.text.empty() || pattern.text.starts_with(kTorrent))) {
    // Those with verified pieces have been counted.
    const size_t held = co_await node_.purge_torrents(pattern.text, pattern.is_prefix);
    purged.objects = std::max<uint64_t>(purged.objects, held);
  }
  if (purged.objects > 0) {
    log::info("purged {}: {} in {} objects", pattern.str(), format_size(purged.bytes),
              purged.objects);
  }
  if (purged.objects > 0 && may_mark) {
    v1::PurgeState marked;
    marked.add_marks(random_number());
    news.marks = Journal::merge(*entry, marked, true).marks;
  }
  journal_.save(*entry);
  std::function<void()> commit = [&] { core.store.commit(); };
  co_await core.disk.run(std::move(commit));
  Report report = own_report();
  report.set_objects(purged.objects);
  report.set_bytes(purged.bytes);
  co_return report;
}

Task<void> Tree::learn(v1::PurgeState told, NeighbourPtr from, Errand errand) {
  Journal::EntryPtr entry = journal_.find(told.id());
  const bool fresh = !entry;
  if (fresh &&
      (told.name().size() > kMaxNameLength || (!errand && journal_.may_have_dropped(told))))
    co_return;
  if (fresh) entry = journal_.add(told);
  const Journal::News heard = Journal::merge(*entry, told, from && from->is_parent);
  if (!fresh && !heard.names() && !heard.marks) co_return;

  Journal::News found = heard;
  PurgeReports reports;
  const bool whole = fresh || heard.marks;
  const bool may_mark = errand || !journal_.predates_store(told);
  const Report own = co_await apply(entry, whole, may_mark, found);
  *reports.Add() = own;
  for (const NeighbourPtr& to : neighbours()) {
    const auto matters = [&](const Journal::News& news) {
      return news.names() || (news.marks && !to->is_parent);
    };
    if (matters(found) || (to != from && (fresh || matters(heard))))
      pass_on(entry, *to, errand, reports);
  }
  if (errand) (*errand)(reports);
}

void Tree::pass_on(const Journal::EntryPtr& entry, Neighbour& to, const Errand& errand,
                   PurgeReports& reports) {
  const bool refused = to.is_parent && to.linked && !to.identity.refusal().empty();
  Report& report = *reports.Add();
  report.set_id(to.identity.id());
  report.set_node(to.identity.node());
  report.set_tier(to.identity.tier());
  report.set_address(to.address);
  report.set_state(refused ? Report::STATE_REFUSED : Report::STATE_PENDING);
  report.set_reason(refused ? to.identity.refusal()
                            : (to.linked ? "it has not answered in time" : to.problem));
  if (refused || !to.linked) return;
  v1::LinkMessage message;
  if (errand) {
    to.errands_[next_ticket_] = errand;
    message.mutable_notice()->set_ticket(next_ticket_++);
  }
  to.send(std::move(message), entry);
}

Task<v1::PurgeResponse> Tree::purge(Pattern pattern, uint64_t id, Millis wait) {
  v1::PurgeState state;
  state.set_id(id == 0 ? random_number() : id);
  state.set_name(pattern.text);
  state.set_is_prefix(pattern.is_prefix);
  const auto tally = std::make_shared<Tally>();
  tally->add(own_report());
  const Wakeup ended;
  Errand errand = make_errand(
      [tally](const PurgeReports& reports) {
        for (const Report& report : reports) tally->add(report);
      },
      [ended] { ended.notify(); });
  co_await learn(std::move(state), nullptr, std::move(errand));
  co_await ended.wait(wait);
  if (node_.parents->all().empty() && !node_.parents->problem().empty()) {
    Report unknown;
    unknown.set_address("its parents");
    unknown.set_state(Report::STATE_PENDING);
    unknown.set_reason(node_.parents->problem());
    tally->add(unknown);
  }
  v1::PurgeResponse response;
  response.set_pattern(pattern.str());
  tally->write_to(*response.mutable_nodes());
  co_return response;
}

}  // namespace tiercache::admin
