// This node's place in the tree, and the purges that travel through it. It knows no transport.
//
// A node that learns something new about a purge removes what that names, and then tells its
// neighbours. A notice gets its last receipt only when all that it set off has ended, so the node
// at the start knows when the whole tree is clean, whatever its shape.
//
// A child that purges before its parent may fetch the old bytes again. So a node that has removed
// something adds a mark, marks travel down, and a child purges again for a mark that is new to it.
// The same rule cleans up behind a parent that was cut off for days. A node whose store is younger
// than the purge adds no mark, or each new parent would set off every old one again.
#pragma once

#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <optional>

#include "cachenode/admin/journal.h"
#include "cachenode/admin/node_view.h"
#include "cachenode/core/purge.h"

namespace tiercache::admin {

using PurgeReports = google::protobuf::RepeatedPtrField<v1::PurgeReport>;
// Takes reports to whoever asked for a purge. When the last copy is gone, the purge has ended.
using Errand = std::shared_ptr<const std::function<void(const PurgeReports&)>>;

// A parent, or a child that is linked or was lately.
class Neighbour {
 public:
  Neighbour(bool is_parent, std::string address)
      : is_parent(is_parent), address(std::move(address)) {}

  // The next message for its link, if any is waiting.
  std::optional<v1::LinkMessage> take();
  // It does not take its messages or does not answer them, so its link should be closed.
  bool overwhelmed() const;

  const bool is_parent;
  const std::string address;
  const Wakeup has_mail;
  // Only the Tree changes these.
  v1::LinkMessage::Hello identity;  // its `refusal` is the parent's, whichever end that is
  v1::Traffic traffic;
  bool linked = false;
  bool settled = false;  // it has told all its purges once, or a first attempt has failed
  std::string problem = "it has not answered yet";  // while it is not linked

 private:
  friend class Tree;

  void send(v1::LinkMessage message, Journal::EntryPtr purge = nullptr);

  std::deque<std::pair<v1::LinkMessage, Journal::EntryPtr>> outbox_;  // a notice is filled in late
  std::map<uint64_t, Errand> errands_;                                // by ticket
  uint64_t links_ = 0;                                                // that have ended
  std::optional<std::chrono::steady_clock::time_point> left_;
};

using NeighbourPtr = std::shared_ptr<Neighbour>;

// Made on any thread, and then used on one loop.
class Tree {
 public:
  // Blocks.
  explicit Tree(const NodeView& node);

  // Returns when the whole tree is clean, or `wait` after this node is.
  Task<v1::PurgeResponse> purge(Pattern pattern, uint64_t id, Millis wait);

  NeighbourPtr add(bool is_parent, std::string address);
  void remove(const NeighbourPtr& neighbour) { neighbours_.remove(neighbour); }
  const std::list<NeighbourPtr>& neighbours();

  // A link's life: it opens, brings messages one at a time, pulses, and closes. `refusal` is why a
  // child may not purge here.
  void opened(Neighbour& neighbour, const std::string& refusal);
  Task<void> receive(NeighbourPtr from, v1::LinkMessage message);
  void pulse(Neighbour& neighbour) const;
  void closed(const NeighbourPtr& neighbour, std::string why);

 private:
  void forget_departed();
  void greet(const NeighbourPtr& from, v1::LinkMessage::Hello hello);
  static Errand receipts_to(const NeighbourPtr& from, uint64_t ticket);
  // `from` is null at the start, and `errand` when a node is catching up.
  Task<void> learn(v1::PurgeState told, NeighbourPtr from, Errand errand);
  Task<v1::PurgeReport> apply(Journal::EntryPtr entry, bool whole, bool may_mark,
                              Journal::News& news);
  void pass_on(const Journal::EntryPtr& entry, Neighbour& to, const Errand& errand,
               PurgeReports& reports);
  v1::PurgeReport own_report() const;

  const NodeView& node_;
  const std::string id_;  // it outlasts a restart
  Journal journal_;
  std::list<NeighbourPtr> neighbours_;
  uint64_t next_ticket_ = 1;
};

v1::Traffic traffic_of(const Accounting& accounting);

}  // namespace tiercache::admin
